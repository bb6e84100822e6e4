-- For each receipt, in order, the message that it is about, or a row of nulls. The provider's id counts before ours.
-- A message that an app's open transaction has locked is left out, if $1 says so.
--
-- $1  whether the gates are locked, and the messages about to be changed
-- One element for each receipt:
-- $2  its session
-- $3  the provider's id of the message, or null to go by ours alone
-- $4  our id of it, if the provider echoes that
SELECT m.id, status, delivery, m.wa_message_id, resent, sent_at, tries, template, pricing IS NOT NULL AS has_pricing,
    wa_outbox.is_erased(body) AS is_erased, usage, chat_jid,
    -- An erasure leaves only the hashes of a message's ids. One that is not `sent` has had none but earlier ones.
    CASE WHEN status <> 'sent' AND wa_outbox.is_erased(body) THEN ARRAY(
        SELECT receipt.wa_message_id FROM wa_outbox.erased_ids
        WHERE lookup = hashtextextended(receipt.wa_message_id, receipt.session_id) LIMIT 1)
    ELSE coalesce(earlier_ids, '{}') END AS earlier_ids
FROM (SELECT unnest($2::int[]), unnest($3::text[]), unnest($4::uuid[])) AS receipt (session_id, wa_message_id, outbox_id)
LEFT JOIN LATERAL (
    SELECT locker, id, status, delivery, wa_message_id, earlier_ids, resent, sent_at, tries, template, pricing, body, usage,
        chat_jid
    FROM (
        -- Mostly both ids agree, which spares the way through the events.
        SELECT xmax AS locker, * FROM wa_outbox.messages
        WHERE id = receipt.outbox_id AND wa_message_id = coalesce(receipt.wa_message_id, wa_message_id)
        UNION ALL
        SELECT xmax, * FROM wa_outbox.messages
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
    ) named
    WHERE session_id + 0 = receipt.session_id AND claim IS NOT NULL
    LIMIT 1
-- One that a receipt may settle is always locked, or an app could lock it next and the settling would pass it over.
) m ON CASE WHEN $1::bool AND NOT (m.locker = 0 AND m.status = 'sent') THEN wa_outbox.try_lock(m.id) ELSE true END
