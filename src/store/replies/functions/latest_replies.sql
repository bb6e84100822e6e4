-- The times of the newest replies in a chat with a session's number. Posts come in any order, so one is not enough.
CREATE OR REPLACE FUNCTION wa_outbox.latest_replies(owner text, addressed integer, chat text)
RETURNS TABLE (written_at timestamptz, received_at timestamptz) LANGUAGE plpgsql STABLE AS $$
DECLARE
    sessions CONSTANT integer[] := wa_outbox.sessions_on_number(addressed);
BEGIN
    RETURN QUERY
    SELECT newest.* FROM unnest(wa_outbox.names_of_chat(owner, chat)) AS jid, LATERAL (
        SELECT r.written_at, r.received_at FROM wa_outbox.received r
        WHERE chat_jid = ANY (ARRAY[jid]) AND organization = owner AND session_id + 0 = ANY (sessions)
        ORDER BY chat_jid DESC, id DESC LIMIT 100) newest;
END
$$;
