-- Stores again the rows that a failover lost after they were claimed. They are `sending` until reclaim.sql and their
-- results follow. A key that an app has used again meanwhile stays with that newer row.
-- Gives each lost id with the version of the row that now stands for it.
--
-- One element for each message:
-- $1  its id
-- $2  its session
-- $3  its row, as wa_outbox.as_claimed wrote it
-- $4  its body,
-- $5  its metadata and
-- $6  its extras, if they are still remembered
WITH lost AS MATERIALIZED (
    SELECT given.id, given.body, given.metadata, given.extras::jsonb, given.row::wa_outbox.claimed AS was,
        given.session_id, s.name, s.organization
    FROM unnest($1::uuid[], $2::int[], $3::text[], $4::text[], $5::text[], $6::text[])
        AS given (id, session_id, row, body, metadata, extras),
        LATERAL (SELECT name, organization FROM wa_outbox.sessions WHERE id = given.session_id LIMIT 1) s
), stored AS (
    INSERT INTO wa_outbox.messages
        (id, created_at, session, idempotency_key, priority, send_at, expires_at, batch, purpose, metadata, body, status,
        tag, traceparent, cancel_on_reply, hours, zone, fallback, fallback_of)
    SELECT id, coalesce((was).created_at, (was).due_since), name, (was).idempotency_key, (was).priority, (was).send_at,
        (was).expires_at, (was).batch, (was).purpose, metadata::jsonb,
        coalesce(body::jsonb, jsonb_build_object('bodyDropped', 'failover', 'to', (was).chat_jid)), 'sending',
        extras ->> 'tag', extras ->> 'traceparent', (extras -> 'cancel_on_reply')::bool, extras ->> 'hours', extras ->> 'zone',
        extras -> 'fallback', (extras ->> 'fallback_of')::uuid
    FROM lost
    ON CONFLICT DO NOTHING
    RETURNING id, session_id, revision
)
SELECT id AS lost_id, id AS message_id, session_id, revision FROM stored
UNION ALL
SELECT lost.id, newer.id, newer.session_id, newer.revision
FROM lost, LATERAL (
    SELECT id, session_id, revision FROM wa_outbox.messages
    WHERE idempotency_key = (was).idempotency_key AND organization = lost.organization LIMIT 1) newer
WHERE newer.session_id = lost.session_id
