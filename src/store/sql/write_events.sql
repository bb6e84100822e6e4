-- Writes a transaction's events. It follows save_gates.sql, which has $1 to $9.
--
-- They are numbered under a lock that is held to commit, so within an organization they become visible in order,
-- and a reader that has seen one number has missed no lower one.
--
-- $10  the organizations, each once and in order
-- $11 to $22  one element for each event: its columns, in the order below
INSERT INTO wa_outbox.events (organization, session_id, message_id, attempt, published, status, delivery,
    error_code, error_message, provider_code, lookup, payload)
SELECT organization, session_id, message_id, attempt, published, status, delivery,
    error_code, error_message, provider_code, hashtextextended(lookup, session_id), payload::jsonb
FROM (
    SELECT unnest($11::text[]), unnest($12::int[]), unnest($13::uuid[]), unnest($14::int[]), unnest($15::bool[]),
        unnest($16::text[]), unnest($17::text[]), unnest($18::text[]), unnest($19::text[]), unnest($20::text[]),
        unnest($21::text[]), unnest($22::text[])
) AS entry (organization, session_id, message_id, attempt, published, status, delivery,
    error_code, error_message, provider_code, lookup, payload)
-- Evaluated once, before the first row draws its number.
WHERE (
    SELECT count(pg_advisory_xact_lock(hashtextextended('wa_outbox.events ' || name, 0)))
        + count(pg_notify('wa_outbox', 'events ' || name))
    FROM unnest($10::text[]) AS name
) > 0
