-- The messages that a reply may turn out to answer, since their calls have given no id yet.
CREATE OR REPLACE FUNCTION wa_outbox.awaited_calls(is_quote boolean, sessions integer[], chats text[])
RETURNS uuid[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    awaited uuid[];
    is_known boolean;
BEGIN
    SELECT array_agg(id) FILTER (WHERE status = 'sending' OR is_quote AND (status = 'unknown' OR status = 'queued' AND in_doubt)),
        count(*) > 0
    INTO awaited, is_known FROM wa_outbox.recent_messages(sessions, chats);
    IF is_known OR NOT is_quote THEN
        RETURN awaited;
    END IF;
    -- Nothing was sent to any name that we know for the person, so it may be any call.
    RETURN nullif(ARRAY(SELECT unnest(message_ids) FROM wa_outbox.leases WHERE session_id = ANY (sessions)), '{}');
END
$$;
