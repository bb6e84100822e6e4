-- The body that a message's fallback sends, or null if that is the original's own.
CREATE FUNCTION wa_outbox.body_of_fallback(m wa_outbox.messages) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN jsonb_typeof(m.fallback -> 'body') = 'object'
        THEN nullif(jsonb_strip_nulls(m.fallback -> 'body') - '{fallback,to}'::text[], '{}')
            || jsonb_build_object('to', regexp_replace(m.chat_jid, '^([0-9]+)@s\.whatsapp\.net$', '+\1')) END
$$;
