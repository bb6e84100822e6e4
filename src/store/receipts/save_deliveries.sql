-- Writes what receipts have said of sent messages, and what that changes in the usage. One that has arrived no longer
-- needs its files' bytes.
--
-- One element for each message:
-- $1  the message
-- $2  its new delivery, or null if that stays
-- $3  the error's code,
-- $4  its words, and
-- $5  the provider's code
-- $6  its pricing, or null if that stays
-- $7  how it was counted, and
-- $8  how it counts now, or null if that stays
WITH saved AS (
    UPDATE wa_outbox.messages m
    SET delivery = coalesce(new.delivery, m.delivery),
        error_code = CASE WHEN new.delivery IS NULL THEN m.error_code ELSE new.error_code END,
        error_message = CASE WHEN new.delivery IS NULL THEN m.error_message ELSE new.error_message END,
        provider_code = CASE WHEN new.delivery IS NULL THEN m.provider_code ELSE new.provider_code END,
        pricing = coalesce(new.pricing, m.pricing),
        usage = coalesce(new.becomes, m.usage),
        body = CASE WHEN new.has_arrived THEN coalesce(m.slim_body, m.body) ELSE m.body END,
        slim_body = CASE WHEN new.has_arrived THEN NULL ELSE m.slim_body END
    FROM (
        SELECT *, delivery IN ('delivered', 'read', 'played') AS has_arrived
        FROM unnest($1::uuid[], $2::text[], $3::text[], $4::text[], $5::text[], $6::jsonb[], $7::text[], $8::text[])
            AS given (id, delivery, error_code, error_message, provider_code, pricing, was, becomes)
    ) new
    WHERE m.id = ANY (ARRAY[new.id])
    RETURNING m.organization, m.batch, new.was, new.becomes
)
INSERT INTO wa_outbox.usage_changes (organization, batch, usage, messages)
SELECT organization, coalesce(batch, ''), usage, sum(sign)
FROM saved, LATERAL (VALUES (was, -1), (becomes, 1)) AS sides (usage, sign)
WHERE usage IS NOT NULL
GROUP BY 1, 2, 3
HAVING sum(sign) <> 0
