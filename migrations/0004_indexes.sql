-- no-transaction
-- Indexes on tables that may already be large, built while apps insert and workers send.
-- A process may start before they are there, so they may make a statement quick, but never make it correct.
-- Each statement reads CREATE INDEX CONCURRENTLY name ON …, and its semicolon ends a line.

-- Finds undelivered messages.
CREATE INDEX CONCURRENTLY events_undelivered ON wa_outbox.events (session_id, message_id) WHERE delivery = 'failed';

-- The rows that a closed topic concerns, and those that have been set aside.
CREATE INDEX CONCURRENTLY queue_batches ON wa_outbox.queue (batch, due_at) WHERE batch IS NOT NULL AND waits_for IS NULL;
CREATE INDEX CONCURRENTLY queue_templates ON wa_outbox.queue (session_id, template, due_at, seq)
    WHERE template IS NOT NULL AND waits_for IS NULL;
CREATE INDEX CONCURRENTLY queue_aside ON wa_outbox.queue (session_id, waits_for, waited_since, seq)
    WHERE waits_for IS NOT NULL;
CREATE INDEX CONCURRENTLY queue_aside_recipients ON wa_outbox.queue (recipient) WHERE waits_for IN (0, 1);

CREATE INDEX CONCURRENTLY events_unknown ON wa_outbox.events (session_id, seq) WHERE status = 'unknown';
CREATE INDEX CONCURRENTLY early_receipts_by_age ON wa_outbox.early_receipts (received_at);
CREATE INDEX CONCURRENTLY gates_held ON wa_outbox.gates (session_id) WHERE hold IS NOT NULL;
CREATE INDEX CONCURRENTLY sessions_by_organization ON wa_outbox.sessions (organization);

CREATE INDEX CONCURRENTLY messages_by_batch ON wa_outbox.messages (organization, batch, id) WHERE batch IS NOT NULL;
