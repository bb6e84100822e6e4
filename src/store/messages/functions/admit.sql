-- Refuses only what cannot be stored. Any other mistake is noted on the row, and a worker fails it with an event.
CREATE OR REPLACE FUNCTION wa_outbox.admit() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    size integer := octet_length(NEW.body::text);
    last_moment CONSTANT timestamptz := '9999-12-31 00:00:00+00';
    mistake text;
BEGIN
    -- The server says whose session it means, since the name may have gone to another organization a moment ago.
    -- A deleted session has a ~ in its name, and takes only the rows that the server restores after a failover.
    SELECT id, organization INTO NEW.session_id, NEW.organization FROM wa_outbox.sessions
    WHERE name = NEW.session AND coalesce(organization = NEW.organization, strpos(name, '~') = 0);
    IF NOT FOUND THEN
        RAISE foreign_key_violation USING MESSAGE = format('wa_outbox: unknown session %L', left(NEW.session, 100)),
            HINT = 'Sessions come from the configuration file; `wa-outbox migrate` or `serve` registers them.';
    ELSIF jsonb_typeof(NEW.body) IS DISTINCT FROM 'object' THEN
        RAISE invalid_parameter_value USING MESSAGE =
            format('wa_outbox: body must be a JSON object, not %s', coalesce(jsonb_typeof(NEW.body), 'NULL'));
    ELSIF size > 25165824 AND wa_outbox.compact_size(NEW.body) > 25165824 THEN
        RAISE program_limit_exceeded USING MESSAGE = 'wa_outbox: body is larger than 24 MiB', COLUMN = 'body';
    ELSIF wa_outbox.too_deep(NEW.body) OR wa_outbox.too_deep(NEW.metadata) THEN
        RAISE program_limit_exceeded USING MESSAGE = 'wa_outbox: JSON is nested more than 32 levels deep';
    ELSIF length(NEW.idempotency_key) > 255 THEN
        RAISE program_limit_exceeded USING MESSAGE = 'wa_outbox: idempotency_key is longer than 255 characters';
    ELSIF octet_length(NEW.metadata::text) > 4096 AND wa_outbox.compact_size(NEW.metadata) > 4096 THEN
        RAISE program_limit_exceeded USING MESSAGE = 'wa_outbox: metadata is larger than 4 KiB', COLUMN = 'metadata';
    END IF;

    NEW.chat_jid := wa_outbox.chat_jid(NEW.body);
    NEW.template := wa_outbox.template_of(NEW.body);
    IF NEW.body ?| '{media,medias,headerImage}' THEN
        NEW.slim_body := nullif(wa_outbox.without_media(NEW.body), NEW.body);
    END IF;
    NEW.weight := CASE WHEN size > 16384 THEN size ELSE 0 END;
    IF NEW.priority IS DISTINCT FROM 'normal' THEN
        NEW.priority := coalesce(nullif(lower(btrim(NEW.priority, E' \t\r\n')), ''), 'normal');
        IF NEW.priority NOT IN ('high', 'normal', 'low') THEN
            NEW.priority := 'normal';
            mistake := 'priority: must be high, normal or low';
        END IF;
    END IF;
    IF NEW.batch IS NOT NULL OR NEW.purpose IS NOT NULL THEN
        NEW.batch := nullif(btrim(NEW.batch, E' \t\r\n'), '');
        NEW.purpose := nullif(lower(btrim(NEW.purpose, E' \t\r\n')), '');
        IF length(NEW.batch) > 100 OR NEW.batch ~ '[[:cntrl:]]' THEN
            NEW.batch := NULL;
            mistake := 'batch: must be at most 100 characters on one line';
        END IF;
        IF NEW.purpose NOT IN ('marketing', 'transactional') THEN
            NEW.purpose := NULL;
            mistake := 'purpose: must be marketing or transactional';
        END IF;
    END IF;
    IF num_nonnulls(NEW.tag, NEW.traceparent, NEW.cancel_on_reply, NEW.hours, NEW.zone, NEW.fallback) > 0 THEN
        NEW.tag := nullif(btrim(NEW.tag, E' \t\r\n'), '');
        NEW.hours := nullif(btrim(left(NEW.hours, 1000), E' \t\r\n'), '');
        NEW.zone := nullif(btrim(left(NEW.zone, 1000), E' \t\r\n'), '');
        NEW.cancel_on_reply := nullif(NEW.cancel_on_reply, false);
        NEW.fallback := nullif(NEW.fallback, 'null');
        -- A trace must never cost a message.
        NEW.traceparent := CASE WHEN length(NEW.traceparent) <= 200 THEN NEW.traceparent END;
        IF length(NEW.tag) > 255 OR NEW.tag ~ '[[:cntrl:]]' THEN
            NEW.tag := NULL;
            mistake := 'tag: must be 1 to 255 characters on one line, and replace needs one';
        END IF;
        -- A chain was checked with its first message. A step whose session has gone since must not fail those before it.
        IF NEW.fallback IS NOT NULL AND NEW.fallback_of IS NULL
            AND wa_outbox.fault_of_fallback(NEW.fallback, NEW.organization) IS NOT NULL
        THEN
            mistake := wa_outbox.fault_of_fallback(NEW.fallback, NEW.organization);
            NEW.fallback := NULL;
        END IF;
    END IF;
    -- Kept as a key, it would make every later row with the same slip a silent replay.
    IF btrim(NEW.idempotency_key, E' \t\r\n') = '' THEN
        NEW.idempotency_key := NULL;
        mistake := 'idempotency_key: must not be empty; use NULL to send without one';
    END IF;
    IF NEW.send_at IS NOT NULL OR NEW.expires_at IS NOT NULL THEN
        NEW.expires_at := CASE WHEN NEW.expires_at < last_moment THEN greatest(NEW.expires_at, 'epoch') END;
        IF NEW.send_at >= last_moment THEN
            mistake := 'send_at: is after the year 9999';
        ELSIF NEW.expires_at <= NEW.send_at THEN
            mistake := 'expires_at: must be after send_at';
        END IF;
        IF mistake IS NOT NULL OR NEW.send_at < 'epoch' THEN
            NEW.send_at := NULL;
        END IF;
    END IF;
    IF mistake IS NOT NULL THEN
        NEW.error_code := 'validation_error';
        NEW.error_message := mistake;
        NEW.expires_at := NULL;
    END IF;
    RETURN NEW;
END
$$;

CREATE OR REPLACE TRIGGER admit BEFORE INSERT ON wa_outbox.messages FOR EACH ROW EXECUTE FUNCTION wa_outbox.admit();
