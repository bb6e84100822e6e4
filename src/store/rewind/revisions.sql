-- For each message, in order: its row's revision, or else whether the row was deleted rather than lost.
-- A delete leaves the message's history, and its place in the queue or in a lease. A loss takes those too.
-- Retention leaves a note instead.
--
-- One element for each message:
-- $1  its id
-- $2  its session
-- $3  the provider's id for it, if it was sent
SELECT m.revision, m.revision IS NULL AND (
    EXISTS (SELECT FROM wa_outbox.history(given.id, given.session_id, given.wa_message_id))
    OR EXISTS (SELECT FROM wa_outbox.queue WHERE message_id = given.id)
    OR (SELECT true FROM wa_outbox.just_deleted WHERE hash = uuid_hash_extended(given.id, 0)) IS TRUE
    OR given.id IN (SELECT unnest(message_ids) FROM wa_outbox.leases))
FROM unnest($1::uuid[], $2::int[], $3::text[]) WITH ORDINALITY AS given (id, session_id, wa_message_id, place)
LEFT JOIN LATERAL (SELECT revision FROM wa_outbox.messages WHERE id = given.id LIMIT 1) m ON true
ORDER BY place
