-- The messages that are still `sending` although their lease has run out. The session's gate must be locked.
--
-- $1  the session
-- $2  the time
-- $3  how many leases to look at
SELECT m.id AS message_id, lease.fence, lease.key_scope, m.session, m.tries AS attempts, m.setbacks, m.round,
    m.in_doubt, m.resent, NULL::timestamptz AS expires_at, $2 AS since, m.weight, m.template,
    m.batch IS NOT NULL AS in_batch, false AS suppressed, false AS marketing_template, NULL::text AS extras,
    NULL::text AS body, NULL::text AS mistake, '{}'::jsonb AS record, NULL::bigint AS recipient,
    (SELECT provider FROM wa_outbox.sessions WHERE id = $1)
FROM (
    SELECT fence, key_scope, message_ids FROM wa_outbox.leases
    WHERE session_id = $1 AND until <= $2
    ORDER BY seq
    LIMIT $3
) lease
JOIN wa_outbox.messages m ON m.id = ANY (lease.message_ids)
WHERE m.status = 'sending' AND m.claim = lease.fence
