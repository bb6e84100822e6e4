-- no-transaction
-- Indexes on tables that may already be large, built while apps insert and workers send.
-- A process may start before they are there, so they may make a statement quick, but never make it correct.
-- Each statement reads CREATE INDEX CONCURRENTLY name ON …, and its semicolon ends a line.

-- Finds undelivered messages.
CREATE INDEX CONCURRENTLY events_undelivered ON wa_outbox.events (session_id, message_id) WHERE delivery = 'failed';
