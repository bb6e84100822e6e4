-- The invariants of docs/architecture.md, as a row for each breach. They hold at every commit, so one snapshot decides.
-- Format version 1 keeps them too.
WITH leased AS (
    SELECT fence, unnest(message_ids) AS message_id, unnest(lines) AS line FROM wa_outbox.leases
), firsts AS (
    SELECT DISTINCT ON (line) * FROM wa_outbox.queue ORDER BY line, started DESC, since, seq
)
SELECT 'queued without a row in the queue: ' || id
FROM wa_outbox.messages m
WHERE status = 'queued' AND NOT EXISTS (SELECT FROM wa_outbox.queue WHERE message_id = m.id)
UNION ALL
SELECT 'in another line than its own: ' || id
FROM wa_outbox.messages m JOIN wa_outbox.queue q ON q.message_id = m.id
WHERE status = 'queued' AND q.line <> wa_outbox.line(m.session_id, m.priority, m.chat_jid, m.id)
UNION ALL
SELECT 'sending without a lease that has its fence: ' || id
FROM wa_outbox.messages m
WHERE status = 'sending' AND NOT EXISTS (SELECT FROM leased WHERE message_id = m.id AND fence = m.claim)
UNION ALL
SELECT 'leased twice: ' || message_id FROM leased GROUP BY message_id HAVING count(*) > 1
UNION ALL
SELECT 'both leased and in the queue: ' || message_id FROM leased JOIN wa_outbox.queue USING (message_id)
UNION ALL
SELECT 'first in its line, parked, and without a call to wait for: ' || message_id
FROM firsts
WHERE parked AND NOT EXISTS (SELECT FROM leased WHERE line = firsts.line)
LIMIT 10
