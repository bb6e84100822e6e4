-- The newest messages of these sessions to these chats, of those that have been called.
-- Both bounds keep a reply quick, whatever else the chat holds, in this organization or another.
CREATE OR REPLACE FUNCTION wa_outbox.recent_messages(sessions integer[], chats text[])
RETURNS TABLE (id uuid, status text, delivery text, in_doubt boolean, sent_at timestamptz) LANGUAGE sql STABLE AS $$
    SELECT called.* FROM unnest(chats) AS chat, LATERAL (
        SELECT id, status, delivery, in_doubt, sent_at FROM (
            SELECT id, session_id, claim, status, delivery, in_doubt, sent_at FROM wa_outbox.messages
            WHERE chat_jid = ANY (ARRAY[chat]) ORDER BY chat_jid DESC, id DESC LIMIT 10000) newest
        WHERE session_id = ANY (sessions) AND claim IS NOT NULL
        LIMIT 300) called
$$;
