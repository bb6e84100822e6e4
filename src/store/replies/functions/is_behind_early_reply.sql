-- Whether an older reply in its chat is not published yet. "No, Tuesday" must not be read before the tap that it corrects.
CREATE OR REPLACE FUNCTION wa_outbox.is_behind_early_reply(reply wa_outbox.received) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM (
            SELECT id, chat_jid, organization FROM wa_outbox.received
            WHERE hashtext(chat_jid) = hashtext(reply.chat_jid) AND awaited IS NOT NULL
            OFFSET 0) early
        WHERE id < reply.id AND chat_jid = reply.chat_jid AND organization = reply.organization);
END
$$;
