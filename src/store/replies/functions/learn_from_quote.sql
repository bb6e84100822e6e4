-- Somebody whose number is hidden has quoted a message, so they are the person whom it was sent to.
CREATE OR REPLACE FUNCTION wa_outbox.learn_from_quote(reply wa_outbox.received) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF reply.quotes IS NOT NULL AND reply.sender IS NULL AND reply.chat_jid = reply.names[1] THEN
        PERFORM wa_outbox.link_names(reply.organization, reply.names || chat_jid)
        FROM wa_outbox.messages WHERE id = reply.in_reply_to AND NOT wa_outbox.is_erased(body);
    END IF;
END
$$;
