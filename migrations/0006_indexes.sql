-- no-transaction
-- Indexes on tables that may already be large. They are written as in 0004_indexes.sql.

CREATE INDEX CONCURRENTLY batches_with_weekly_hours ON wa_outbox.batches (weekly_due_at) WHERE weekly_due_at IS NOT NULL;

CREATE INDEX CONCURRENTLY messages_by_tag ON wa_outbox.messages (tag, organization, id) WHERE tag IS NOT NULL;

-- The messages that a reply may cancel.
CREATE INDEX CONCURRENTLY messages_to_cancel_on_reply ON wa_outbox.messages (chat_jid) WHERE cancel_on_reply;
