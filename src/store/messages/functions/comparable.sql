-- What counts of a body when a replay is compared.
CREATE OR REPLACE FUNCTION wa_outbox.comparable(body jsonb) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_strip_nulls(wa_outbox.without_media(body))
        - '{sendAt,expiresAt,priority,metadata,batch,purpose,tag,replace,cancelOnReply,fallback,hours,zone}'::text[]
$$;
