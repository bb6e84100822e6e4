-- For each receipt, in order, the message that it is about, or null. The provider's id counts before our own.
--
-- One element for each receipt:
-- $1  its session
-- $2  the provider's id of the message
-- $3  our id of it, if the provider echoes that
SELECT (
    SELECT id FROM wa_outbox.messages m
    WHERE id = coalesce((
            SELECT message_id FROM wa_outbox.events
            WHERE lookup = hashtextextended(receipt.wa_message_id, receipt.session_id)
                -- Another id may have the same hash.
                AND (
                    SELECT wa_message_id <> receipt.wa_message_id
                        AND receipt.wa_message_id <> ALL (coalesce(earlier_ids, '{}'))
                    FROM wa_outbox.messages WHERE id = message_id
                ) IS NOT TRUE
            LIMIT 1
        ), receipt.outbox_id)
        AND m.session_id + 0 = receipt.session_id AND m.claim IS NOT NULL
)
FROM unnest($1::int[], $2::text[], $3::uuid[]) AS receipt (session_id, wa_message_id, outbox_id)
