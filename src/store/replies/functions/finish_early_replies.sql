-- Links and returns the early replies that need wait no longer, for the caller to publish. One process does it at a time.
--
-- A quote waits for the id that it names while a call may still bring it, for `patience` at most. It waits only a moment
-- for the receipt that would settle an `unknown` message, and so does a reply without a quote for the end of a call.
CREATE OR REPLACE FUNCTION wa_outbox.finish_early_replies(patience interval, most integer)
RETURNS SETOF wa_outbox.received LANGUAGE plpgsql AS $$
DECLARE
    moment CONSTANT interval := '5 seconds';
    reply wa_outbox.received;
    waited interval;
    answered uuid;
    is_open boolean;
BEGIN
    IF NOT pg_try_advisory_xact_lock(hashtextextended('wa_outbox.early_replies', 0)) THEN
        RETURN;
    END IF;
    FOR reply IN SELECT * FROM wa_outbox.received WHERE awaited IS NOT NULL ORDER BY hashtext(chat_jid), id LOOP
        CONTINUE WHEN wa_outbox.is_behind_early_reply(reply);
        -- The clock may have been put back.
        waited := greatest(clock_timestamp() - reply.received_at, reply.received_at - clock_timestamp());
        SELECT wa_outbox.answered_message(reply, wa_outbox.sessions_on_number(reply.session_id),
                wa_outbox.names_of_chat(reply.organization, reply.chat_jid)),
            EXISTS (
                SELECT FROM wa_outbox.messages WHERE id = ANY (reply.awaited) AND CASE
                    WHEN reply.quotes IS NULL THEN status = 'sending' AND waited < moment
                    WHEN status = 'unknown' THEN waited < moment
                    ELSE (status = 'sending' OR status = 'queued' AND in_doubt) AND waited < patience END)
        INTO answered, is_open;
        CONTINUE WHEN is_open AND (reply.quotes IS NULL OR answered IS NULL);
        UPDATE wa_outbox.received SET in_reply_to = answered, awaited = NULL WHERE id = reply.id RETURNING * INTO reply;
        CONTINUE WHEN NOT FOUND;
        PERFORM wa_outbox.learn_from_quote(reply);
        RETURN NEXT reply;
        most := most - 1;
        EXIT WHEN most = 0;
    END LOOP;
END
$$;
