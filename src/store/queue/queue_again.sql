-- Makes finished messages `queued` again, unless their bodies or files are gone or their fallbacks have fired.
-- The gates must be locked.
--
-- $1  the messages
-- $2  the statuses to take; `sent` stands for undelivered
-- $3  whether they get a fresh allowance of attempts
-- $4  whether their owner has asked for it, and not a setting
WITH revived AS (
    UPDATE wa_outbox.messages m
    SET status = 'queued', finished_at = NULL, unsent = NULL, sent_at = NULL, delivery = NULL, wa_message_id = NULL,
        error_code = NULL, error_message = NULL, provider_code = NULL,
        tries = CASE WHEN $3 THEN 0 ELSE tries END,
        setbacks = 0,
        cancel_asked = false,
        revision = revision + 1,
        resent = resent OR status = 'unknown',
        in_doubt = resent OR status = 'unknown',
        earlier_ids = CASE WHEN wa_message_id IS NULL THEN earlier_ids ELSE earlier_ids || wa_message_id END,
        -- The reply to an undelivered call may still come, and must not pass for the resend's.
        claim = CASE WHEN status = 'sent' THEN 0 ELSE claim END,
        -- While the provider's own verdict is open, its old key is what prevents a duplicate.
        round = round + (error_code IN ('provider_refused', 'provider_unknown', 'delivery_failed') IS TRUE)::int
    WHERE id = ANY ($1) AND status = ANY ($2)
        AND (status IN ('failed', 'unknown') OR status = 'sent' AND delivery = 'failed')
        AND ($4 OR NOT cancel_asked AND (expires_at > now()) IS NOT FALSE AND (
            SELECT m.created_at <= canceled_at FROM wa_outbox.session_cancels c WHERE c.session_id = m.session_id
        ) IS NOT TRUE)
        AND fallback_id IS NULL AND wa_outbox.can_be_sent_again(body) AND (m.xmax = 0 OR wa_outbox.try_lock(m.id))
    RETURNING id, session_id, revision, CASE WHEN claim = 0 THEN earlier_ids[cardinality(earlier_ids)] END AS earlier_id,
        fallback ? 'after' AS has_timer
), timed AS (
    INSERT INTO wa_outbox.reviews (reason, message_id, due_at) SELECT 'fallback', id, now() FROM revived WHERE has_timer
), kept_in_history AS (
    -- The row that says `sent` is found by the message's provider id only while the message has that id.
    UPDATE wa_outbox.events e SET lookup = NULL
    FROM revived
    WHERE e.lookup = ANY (ARRAY[hashtextextended(earlier_id, revived.session_id)])
        AND e.message_id::text = revived.id::text AND e.status = 'sent'
)
SELECT id, session_id, revision, earlier_id,
    id IN (SELECT probe_id FROM wa_outbox.topics WHERE closed_from IS NOT NULL AND probe_id IS NOT NULL) AS is_probe
FROM revived ORDER BY id
