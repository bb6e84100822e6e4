-- Some reviews that are due, with their messages' sessions. It takes no lock.
-- Of each kind it takes the oldest and the newest, so that a flood of them keeps no login code's timer waiting.
--
-- $1  the kinds
-- $2  how many from each end
SELECT DISTINCT r.seq, r.reason, r.due_at < now() - interval '5 seconds' AS is_overdue,
    (SELECT session_id FROM wa_outbox.messages WHERE id = r.message_id) AS session_id
FROM unnest($1::text[]) AS kind, LATERAL (
    (SELECT * FROM wa_outbox.reviews WHERE reason = kind AND due_at <= now() ORDER BY due_at LIMIT $2)
    UNION ALL
    (SELECT * FROM wa_outbox.reviews WHERE reason = kind AND due_at <= now() ORDER BY due_at DESC LIMIT $2)
) r
ORDER BY session_id, seq
