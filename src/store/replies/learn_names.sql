-- Links the names that receipts give for a person to the one that the message was sent to. A receipt that finds no
-- message teaches nothing, since its person may have been erased.
--
-- One element for each receipt:
-- $1  its session
-- $2  the provider's id of the message
-- $3  our id of it, if the provider echoes that
-- $4  its names for the person, with spaces between
SELECT wa_outbox.link_names(organization, string_to_array(names, ' ') || chat_jid)
FROM unnest($1::int[], $2::text[], $3::uuid[], $4::text[]) AS receipt (addressed, provider_id, outbox_id, names), LATERAL (
    SELECT session_id, organization, chat_jid FROM wa_outbox.messages
    WHERE id = coalesce(
            (SELECT message_id FROM wa_outbox.events WHERE lookup = hashtextextended(provider_id, addressed) LIMIT 1), outbox_id)
        AND NOT wa_outbox.is_erased(body)
    LIMIT 1) m
WHERE session_id = addressed AND names <> chat_jid
