-- What an organization's events add to each session's minutes, as far as the latest 200,000 of them reach.
-- A message counts once, as what it is now: an event that overturns an earlier one takes that one's count back.
-- $1 the organization; the events after $2 and up to $3; $4 the first minute.
WITH latest AS MATERIALIZED (
    SELECT seq, at, message_id, session_id, status, delivery, error_code FROM wa_outbox.events
    WHERE organization = $1 AND seq > $2 AND seq <= $3
    ORDER BY seq DESC
    LIMIT 200000
), doubts AS MATERIALIZED (
    SELECT doubt.* FROM (SELECT DISTINCT session_id FROM latest) used, LATERAL (
        SELECT message_id FROM wa_outbox.events WHERE status = 'unknown' AND session_id = used.session_id
        ORDER BY seq DESC LIMIT 10000) doubt
), turns AS (
    -- The few events that need the message's past: its last status and its last receipt before them.
    SELECT e.*, past.*
    FROM latest e, LATERAL (
        SELECT (array_agg(h.status ORDER BY h.seq DESC) FILTER (WHERE h.status IS NOT NULL))[1] AS was,
            (array_agg(h.at ORDER BY h.seq DESC) FILTER (WHERE h.status IS NOT NULL))[1] AS was_at,
            ((array_agg(h.delivery ORDER BY h.seq DESC))[1] = 'failed') IS TRUE AS was_undelivered
        FROM wa_outbox.history(e.message_id, e.session_id, (SELECT wa_message_id FROM wa_outbox.messages WHERE id = e.message_id)) h
        WHERE h.seq < e.seq AND coalesce(h.status, h.delivery) IS NOT NULL) past
    WHERE e.at >= $4 AND CASE
        WHEN e.error_code = 'resend' OR e.delivery = 'failed' THEN true
        WHEN e.status IS NOT NULL THEN e.message_id IN (SELECT message_id FROM doubts)
        WHEN e.delivery IS NOT NULL THEN (
            SELECT true FROM wa_outbox.events f
            WHERE f.delivery = 'failed' AND (f.session_id, f.message_id) = (e.session_id, e.message_id) LIMIT 1)
        END
), counts (session_id, at, outcome, messages) AS (
    SELECT session_id, at, status, 1 FROM latest WHERE status IN ('sent', 'failed', 'unknown')
    UNION ALL
    -- An undelivered message counts in the minute of its send.
    SELECT session_id, coalesce(was_at, turns.at), change.* FROM turns, LATERAL (VALUES
        ('undelivered', (delivery IS NOT DISTINCT FROM 'failed')::int - was_undelivered::int),
        (was, -(status IS NOT NULL)::int)) change
)
SELECT (SELECT split_part(name, '~', 1) FROM wa_outbox.sessions WHERE id = session_id) AS session,
    date_trunc('minute', at) AS minute,
    coalesce(sum(messages) FILTER (WHERE outcome = 'sent'), 0) AS sent,
    coalesce(sum(messages) FILTER (WHERE outcome = 'undelivered'), 0) AS undelivered,
    coalesce(sum(messages) FILTER (WHERE outcome = 'failed'), 0) AS failed,
    coalesce(sum(messages) FILTER (WHERE outcome = 'unknown'), 0) AS unknown
FROM counts
WHERE at >= $4
GROUP BY session_id, minute
