-- Some of what only time brings about, as a session and a message. It takes no lock: each is checked again under its gate.
--
-- $1  how many of each kind
(
    SELECT DISTINCT ON (session_id) 'lost_lease' AS kind, session_id, message_ids[1] AS message_id FROM wa_outbox.leases
    WHERE until <= now()
    ORDER BY session_id, seq
    LIMIT $1
) UNION ALL (
    SELECT 'expired', session_id, message_id FROM wa_outbox.queue WHERE expires_at <= now() ORDER BY expires_at LIMIT $1
) UNION ALL (
    SELECT 'probe_has_stood', session_id, NULL FROM wa_outbox.gates
    WHERE hold IS NOT NULL AND (evidence ->> 'receipt_due')::timestamptz <= now()
    ORDER BY session_id
    LIMIT $1
) UNION ALL (
    SELECT 'kept_file', 0, message_id FROM wa_outbox.kept_files WHERE until <= now() ORDER BY until LIMIT 1
)
