-- Stores a reply unless it is known. Its `fate` is `new`, `early` if its event must wait, `known` or `erased`.
-- `nudges` are the open messages with cancel_on_reply that it ends. A known reply has them too, since the provider
-- posts it again if their cancel has failed. `replaced` is the placeholder whose place it has taken.
CREATE OR REPLACE FUNCTION wa_outbox.store_reply(
    given wa_outbox.received, OUT reply_id uuid, OUT fate text, OUT nudge_sessions integer[], OUT nudges uuid[],
    OUT replaced uuid
) LANGUAGE plpgsql AS $$
DECLARE
    sessions CONSTANT integer[] := wa_outbox.sessions_on_number(given.session_id);
    reply wa_outbox.received;
    chats text[];
    answered uuid;
    calls uuid[];
BEGIN
    given.digest := substr(sha256(convert_to(jsonb_build_array(given.organization, given.wa_message_id, coalesce(
        (SELECT sender FROM wa_outbox.identities WHERE session_id = given.session_id), given.session_id::text))::text, 'UTF8')), 1, 16);
    SELECT * INTO reply FROM wa_outbox.received WHERE digest = given.digest;
    -- A provider that cannot decrypt a message yet posts a placeholder, and later the message under the same id.
    IF reply.type = 'other' AND given.type <> 'other' THEN
        DELETE FROM wa_outbox.received WHERE id = reply.id RETURNING id INTO replaced;
        reply := NULL;
    END IF;
    IF reply.id IS NOT NULL THEN
        fate := 'known';
        chats := wa_outbox.names_of_chat(reply.organization, reply.chat_jid);
    ELSIF EXISTS (SELECT FROM wa_outbox.erased_ids WHERE lookup = hashtextextended(encode(given.digest, 'hex'), 0)) THEN
        fate := 'erased';
        RETURN;
    ELSE
        reply := given;
        reply.received_at := clock_timestamp();
        reply.id := wa_outbox.id_at(reply.received_at);
        -- A time far ahead would keep the chat's window open.
        IF (reply.written_at < reply.received_at + interval '5 minutes') IS NOT TRUE THEN
            reply.written_at := reply.received_at;
        END IF;
        PERFORM wa_outbox.link_names(reply.organization, reply.names);
        chats := wa_outbox.names_of_chat(reply.organization, reply.chat_jid);
        -- One statement, so that a call which ends just now is seen either as answered or as under way.
        SELECT found.id, CASE WHEN reply.quotes IS NULL OR found.id IS NULL
            THEN wa_outbox.awaited_calls(reply.quotes IS NOT NULL, sessions, chats) END
        INTO answered, calls FROM wa_outbox.answered_message(reply, sessions, chats) AS found (id);
        reply.in_reply_to := answered;
        reply.awaited := coalesce(calls, CASE WHEN wa_outbox.is_behind_early_reply(reply) THEN '{}'::uuid[] END);
        INSERT INTO wa_outbox.received SELECT (reply).* ON CONFLICT (digest) DO NOTHING;
        fate := CASE WHEN NOT FOUND THEN 'known' WHEN reply.awaited IS NULL THEN 'new' ELSE 'early' END;
        IF reply.sender IS NULL THEN
            PERFORM wa_outbox.learn_from_quote(reply);
            chats := wa_outbox.names_of_chat(reply.organization, reply.chat_jid);
        END IF;
        PERFORM wa_outbox.keep_names(reply);
    END IF;
    reply_id := reply.id;
    SELECT array_agg(session_id), array_agg(id) INTO nudge_sessions, nudges
    FROM (
        SELECT id, session_id, status, created_at FROM wa_outbox.messages WHERE chat_jid = ANY (chats) AND cancel_on_reply
        OFFSET 0) marked
    WHERE session_id = ANY (sessions) AND status IN ('queued', 'sending')
        AND created_at < wa_outbox.written_by(reply.written_at, reply.received_at);
END
$$;
