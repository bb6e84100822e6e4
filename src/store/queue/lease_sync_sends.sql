-- Leases the sync sends of one session, whose gate must be locked.
--
-- $1  the messages
-- $2  the fence
-- $3  when the lease ends
-- $4  the account at which their idempotency keys count, or ''
-- $5  the process
INSERT INTO wa_outbox.leases (session_id, fence, until, key_scope, process, since, message_ids, lines)
SELECT session_id, $2::bigint, $3::timestamptz, $4::text, $5::bigint, min(created_at),
    array_agg(id), array_agg(wa_outbox.line(session_id, priority, chat_jid, id))
-- Fenced off, or a plan made for an empty table reads the whole index by session to have the rows grouped.
FROM (SELECT id, session_id, created_at, priority, chat_jid FROM wa_outbox.messages WHERE id = ANY ($1::uuid[]) OFFSET 0) given
GROUP BY session_id
