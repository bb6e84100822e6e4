-- A batch's messages that did not arrive or may not have, grouped by their codes, the largest group first.
-- $1: the organization. $2: the batch.
WITH resent AS MATERIALIZED (
    -- The groups with a message that was once `unknown`. Such events are rare, and have an index.
    SELECT DISTINCT m.*
    FROM (SELECT DISTINCT session_id FROM wa_outbox.tallies_of($1, $2)) used,
        LATERAL (
            SELECT message_id FROM wa_outbox.events WHERE status = 'unknown' AND session_id = used.session_id
            ORDER BY seq DESC LIMIT 10000) doubt,
        LATERAL (
            SELECT wa_outbox.outcome(status, delivery), coalesce(error_code, ''), coalesce(provider_code, '')
            FROM (SELECT * FROM wa_outbox.messages WHERE id = doubt.message_id LIMIT 1) found
            WHERE batch = $2 AND in_doubt) m (outcome, error_code, provider_code)
)
SELECT outcome, messages AS count, nullif(error_code, '') AS error_code, nullif(provider_code, '') AS provider_code,
    (SELECT provider FROM wa_outbox.sessions WHERE id = grouped.session_id) AS provider,
    outcome = 'unknown' OR (outcome, error_code, provider_code) IN (TABLE resent) AS in_doubt,
    -- The example may have been retried since.
    (SELECT m.error_message FROM wa_outbox.messages m
    WHERE m.id = grouped.example AND m.error_code = grouped.error_code
        AND coalesce(m.provider_code, '') = grouped.provider_code) AS error_message
FROM (
    SELECT outcome, error_code, provider_code, sum(messages)::bigint AS messages, min(session_id) AS session_id,
        max(example::text COLLATE "C")::uuid AS example
    FROM wa_outbox.tallies_of($1, $2)
    WHERE outcome IN ('failed', 'undelivered', 'unknown', 'canceled', 'expired')
    GROUP BY outcome, error_code, provider_code
    HAVING sum(messages) > 0
    ORDER BY outcome IN ('canceled', 'expired') DESC, messages DESC, outcome, error_code, provider_code LIMIT 53
) grouped
