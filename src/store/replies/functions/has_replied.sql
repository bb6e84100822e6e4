-- Whether the recipient has written to the session's number since a message was queued.
CREATE OR REPLACE FUNCTION wa_outbox.has_replied(organization text, session_id integer, chat_jid text, since timestamptz)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM wa_outbox.latest_replies(organization, session_id, chat_jid)
        WHERE since < wa_outbox.written_by(written_at, received_at));
END
$$;
