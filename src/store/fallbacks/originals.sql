-- What decides whether these messages' fallbacks fire: `rules::fallback::Original`. Their gates must be locked.
--
-- $1  the messages
SELECT m.id, m.status, m.delivery, m.error_code, m.provider_code, m.in_doubt, m.resent, m.expires_at <= now() IS TRUE AS has_expired,
    CASE WHEN wa_outbox.body_of_fallback(m) IS NULL THEN m.weight ELSE 0 END AS weight,
    wa_outbox.extras_of(m) AS extras, (SELECT provider FROM wa_outbox.sessions WHERE id = m.session_id),
    ARRAY(SELECT provider_code FROM wa_outbox.history(m.id, m.session_id, NULL)
        WHERE m.claim IS NOT NULL AND provider_code IS NOT NULL) AS earlier_codes,
    -- A cancel or an erasure that goes in slices may not have come to it yet.
    m.cancel_asked OR wa_outbox.is_answered_nudge(m)
        OR (SELECT m.created_at <= canceled_at FROM wa_outbox.session_cancels WHERE session_id = m.session_id) IS TRUE
        OR (SELECT m.id <= cancel_up_to FROM wa_outbox.batches WHERE (organization, name) = (m.organization, m.batch)) IS TRUE
        OR EXISTS (
            SELECT FROM wa_outbox.erasures e
            WHERE e.organization = m.organization AND m.chat_jid = ANY (e.chat_jids) AND m.id <= e.up_to)
        AS is_canceled,
    wa_outbox.is_suppressed(m.organization, m.session_id, m.chat_jid, m.purpose, m.template, m.batch) AS is_opted_out,
    m.chat_jid IS NOT NULL AND wa_outbox.session_of_fallback(m) IS NOT NULL
        AND (wa_outbox.body_of_fallback(m) IS NOT NULL OR wa_outbox.can_be_sent_again(m.body)) AS can_be_built,
    batch.is_closed IS TRUE AS waits_for_its_batch,
    -- A resend of an undelivered message does not start the wait anew.
    greatest(batch.opened_at, m.created_at, m.send_at, CASE WHEN m.earlier_ids IS NULL THEN coalesce(
        (SELECT coalesce(waited_since, since) FROM wa_outbox.queue WHERE message_id = m.id), m.due_since) END) AS due_since
FROM wa_outbox.messages m, LATERAL (
    SELECT bool_or(closed_from <= now()) AS is_closed, max(opened_at) AS opened_at
    FROM wa_outbox.topics WHERE topic = wa_outbox.batch_topic(m.organization, m.batch)
) batch
WHERE m.id = ANY ($1) AND m.fallback IS NOT NULL AND m.fallback_id IS NULL
