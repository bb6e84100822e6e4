-- Leases the sync sends of one session, whose gate must be locked. It follows save_gates.sql, which has $1 to $9.
--
-- $10  the messages
-- $11  the fence
-- $12  when the lease ends
-- $13  the account at which their idempotency keys count, or ''
INSERT INTO wa_outbox.leases (session_id, fence, until, key_scope, since, message_ids, lines)
SELECT session_id, $11, $12, $13, min(created_at), array_agg(id), array_agg(wa_outbox.line(session_id, priority, chat_jid, id))
-- Fenced off, or a plan made for an empty table reads the whole index by session to have the rows grouped.
FROM (SELECT id, session_id, created_at, priority, chat_jid FROM wa_outbox.messages WHERE id = ANY ($10) OFFSET 0) given
GROUP BY session_id
