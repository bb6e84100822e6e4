-- Each session's state and backlog. It counts the queue only for the sessions whose tally is not given.
--
-- A message is open while it is queued, sending or unknown. An earlier count of those is brought up to date with the
-- messages that are newer than it, and the events that closed one since. After a resend it is counted anew.
--
-- $1  only this organization's sessions, or null
-- $2  only the sessions of these names, or null
-- $3  the sessions that have a tally, and for each:
-- $4  its open messages then,
-- $5  its newest message then, and
-- $6  its organization's last event then
WITH tallies AS MATERIALIZED (
    SELECT tally.*, (SELECT organization FROM wa_outbox.sessions WHERE id = session_id)
    FROM unnest($3::int[], $4::bigint[], $5::uuid[], $6::bigint[]) AS tally (session_id, open, newest, last_event)
), changes AS MATERIALIZED (
    SELECT changed.*, last_event FROM (SELECT DISTINCT organization, last_event FROM tallies) AS since, LATERAL (
        SELECT session_id, count(*) FILTER (WHERE status IN ('sent', 'failed', 'canceled', 'expired')) AS closed,
            bool_or(error_code = 'resend') AS has_resend
        FROM wa_outbox.events WHERE organization = since.organization AND seq > since.last_event
        GROUP BY session_id) AS changed
), updated AS MATERIALIZED (
    SELECT session_id, open - coalesce(closed, 0)
        + (SELECT count(*) FROM wa_outbox.messages m WHERE m.session_id = tallies.session_id AND id > newest) AS open
    FROM tallies LEFT JOIN changes USING (session_id, last_event)
    WHERE has_resend IS NOT TRUE
)
SELECT s.name AS session, s.organization, s.provider, s.limits, g.hold, g.hold_reason AS reason, g.resume_at,
    CASE WHEN g.paused THEN 'paused' WHEN g.hold = 'throttled' THEN 'throttled'
        WHEN g.hold IS NOT NULL THEN 'held' ELSE 'active' END AS state,
    backlog, sending, unknown, (SELECT wa_outbox.has_live_worker()) AS worker_alive,
    greatest(extract(epoch FROM now() - oldest.since), 0)::float8 AS oldest_due_seconds,
    s.id AS session_id, backlog + sending + unknown AS open, updated.open IS NULL AS was_counted,
    (SELECT id FROM wa_outbox.messages WHERE session_id = ANY (ARRAY[s.id]) AND backlog > 0
        ORDER BY session_id DESC, id DESC LIMIT 1) AS newest,
    (SELECT coalesce(max(seq), 0) FROM wa_outbox.events WHERE organization = s.organization AND backlog > 0) AS last_event
FROM wa_outbox.sessions s
JOIN wa_outbox.gates g ON g.session_id = s.id
LEFT JOIN updated ON updated.session_id = s.id
CROSS JOIN LATERAL (
    SELECT coalesce(sum(cardinality(message_ids)), 0) AS sending FROM wa_outbox.leases WHERE session_id = s.id) AS calls
CROSS JOIN LATERAL (
    SELECT count(*) AS unknown FROM wa_outbox.messages WHERE session_id = s.id AND unsent = 'unknown') AS doubts
CROSS JOIN LATERAL (
    SELECT greatest(0, coalesce(updated.open - sending - unknown,
        (SELECT count(*) FROM wa_outbox.queue WHERE NOT parked AND session_id = s.id)
        + (SELECT count(*) FROM wa_outbox.queue WHERE parked AND session_id = s.id))) AS backlog
    OFFSET 0) AS queued
-- A fresh lane's first row is its oldest. Of the rows that were put back or parked, the first hundred stand for all.
CROSS JOIN LATERAL (
    SELECT min(since) AS since FROM (
        SELECT since FROM generate_series(0, 5) AS lanes (number), LATERAL (
            SELECT since FROM wa_outbox.queue WHERE NOT parked AND session_id = s.id AND lane = number
            ORDER BY due_at LIMIT 1 + number % 2 * 99) AS first_in_lane
        UNION ALL
        (SELECT since FROM wa_outbox.queue WHERE parked AND session_id = s.id ORDER BY line LIMIT 100)
    ) AS heads
    WHERE backlog > 0) AS oldest
WHERE ($1::text IS NULL OR s.organization = $1) AND ($2::text[] IS NULL OR s.name = ANY ($2))
    AND strpos(s.name, '~') = 0
ORDER BY s.name
