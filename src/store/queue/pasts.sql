-- What the earlier calls of queued messages have led to, from their history.
--
-- $1  the messages
SELECT m.id AS message_id, m.in_doubt, m.tries > 0 AS has_attempts,
    m.cancel_asked OR wa_outbox.is_answered_nudge(m) AS cancel_asked,
    m.earlier_ids[cardinality(m.earlier_ids)] AS earlier_id, ending.status, ending.error_code, ending.error_message,
    ending.provider_code,
    CASE WHEN ending.delivery = 'failed'
        THEN (SELECT max(at) FROM wa_outbox.history(m.id, m.session_id, NULL) WHERE status = 'sent') END AS sent_at
FROM wa_outbox.messages m
LEFT JOIN LATERAL (
    SELECT status, delivery, error_code, error_message, provider_code
    FROM wa_outbox.history(m.id, m.session_id, NULL)
    WHERE m.claim IS NOT NULL AND (delivery = 'failed' OR status = 'unknown' AND m.in_doubt)
    ORDER BY seq + 0 DESC
    LIMIT 1
) ending ON true
WHERE m.id = ANY ($1) AND m.status = 'queued'
