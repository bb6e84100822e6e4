-- The message that a reply answers, as far as is known by now. `sessions` are those on the number that it was written
-- to, and `chats` the names of its chat.
CREATE OR REPLACE FUNCTION wa_outbox.answered_message(reply wa_outbox.received, sessions integer[], chats text[])
RETURNS uuid LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF reply.quotes IS NULL THEN
        RETURN (
            SELECT id FROM wa_outbox.recent_messages(sessions, chats)
            WHERE status = 'sent' AND delivery IS DISTINCT FROM 'failed'
                AND (reply.awaited IS NULL OR sent_at <= reply.received_at OR id = ANY (reply.awaited))
            -- A post may come late, when there are newer messages that its writer had not seen.
            ORDER BY least(sent_at, reply.received_at) < reply.written_at + interval '3 seconds' DESC, sent_at DESC, id DESC
            LIMIT 1);
    END IF;
    RETURN coalesce((
        SELECT m.id FROM unnest(sessions) AS sender,
            LATERAL (SELECT message_id FROM wa_outbox.events WHERE lookup = hashtextextended(reply.quotes, sender) OFFSET 0) e,
            LATERAL (SELECT id, organization FROM wa_outbox.messages WHERE id = e.message_id LIMIT 1) m
        WHERE m.organization = reply.organization
        LIMIT 1
    ), (
        -- It may be of a session that had the number before.
        SELECT m.id FROM unnest(chats) AS chat, LATERAL (
            SELECT id, organization, wa_message_id FROM wa_outbox.messages
            WHERE chat_jid = ANY (ARRAY[chat]) ORDER BY chat_jid DESC, id DESC LIMIT 300) m
        WHERE m.organization = reply.organization AND m.wa_message_id = reply.quotes
        LIMIT 1));
END
$$;
