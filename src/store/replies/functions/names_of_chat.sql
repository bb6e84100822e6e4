-- The chat JIDs under which a chat's messages and replies may be stored.
CREATE OR REPLACE FUNCTION wa_outbox.names_of_chat(organization text, chat_jid text) RETURNS text[]
LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN chat_jid LIKE '%@g.us' THEN ARRAY[chat_jid] ELSE wa_outbox.names_of_person(organization, ARRAY[chat_jid]) END
$$;
