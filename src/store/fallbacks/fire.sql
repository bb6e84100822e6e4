-- Stores the fallbacks of these messages, which must be locked. As an app's insert does, it needs no gate of theirs.
-- It returns each original with its fallback.
--
-- $1  the originals
WITH originals AS (
    UPDATE wa_outbox.messages m SET fallback_id = wa_outbox.id_of_fallback(m)
    WHERE id = ANY ($1) AND fallback_id IS NULL
    RETURNING id, fallback_id, session, organization, wa_outbox.session_of_fallback(m) AS next_session,
        coalesce(wa_outbox.body_of_fallback(m), body) AS body, fallback #> '{body,fallback}' AS fallback,
        tag, metadata, priority, expires_at, batch, traceparent, hours, zone, wa_outbox.purpose_elsewhere(m) AS purpose
), stored AS (
    INSERT INTO wa_outbox.messages (id, fallback_of, session, organization, body, fallback, tag, metadata, priority,
        expires_at, batch, traceparent, hours, zone, purpose)
    SELECT fallback_id, id, next_session, organization, body, fallback, tag, metadata, priority,
        expires_at, batch, traceparent, hours, zone, purpose
    FROM originals ORDER BY id
    ON CONFLICT ON CONSTRAINT messages_pkey DO NOTHING
)
SELECT id, fallback_id, session FROM originals
