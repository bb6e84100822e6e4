-- A reply as users are shown it, in events and in lists. Its file's address at the provider is left out.
CREATE OR REPLACE FUNCTION wa_outbox.shown_reply(reply_id uuid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT jsonb_build_object(
            'id', r.id, 'session', r.session, 'messageId', r.wa_message_id, 'from', r.sender, 'chatJid', r.chat_jid,
            'name', r.name, 'type', r.type, 'text', r.text, 'buttonId', r.button_id, 'location', r.location,
            'media', r.media - 'source' || jsonb_build_object('url', '/api/v1/replies/' || r.id || '/media'),
            'timestamp', floor(extract(epoch FROM r.written_at) * 1000)::bigint,
            'inReplyTo', CASE WHEN r.in_reply_to IS NOT NULL THEN jsonb_build_object(
                'outboxId', r.in_reply_to, 'idempotencyKey', m.idempotency_key, 'tag', m.tag, 'metadata', m.metadata,
                'quoted', r.quotes IS NOT NULL) END)
        FROM wa_outbox.received r
        LEFT JOIN LATERAL (SELECT idempotency_key, tag, metadata FROM wa_outbox.messages WHERE id = r.in_reply_to LIMIT 1) m ON true
        WHERE r.id = reply_id);
END
$$;
