-- The chat that a body is for. It agrees with the server's parser on every recipient that the parser accepts.
CREATE FUNCTION wa_outbox.chat_jid(body jsonb) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    written text := left(body ->> 'to', 400);
BEGIN
    IF ltrim(written, '+0123456789') = '' AND NOT body ? 'recipient_type' THEN
        RETURN ltrim(written, '+') || '@s.whatsapp.net';
    END IF;
    written := regexp_replace(coalesce(written, left(body ->> 'recipient', 400)), '^[^!-~]+|[^!-~]+$', '', 'g');
    RETURN CASE
        WHEN written ~* '@g\.us$' THEN left(written, -5) || '@g.us'
        WHEN lower(btrim(body ->> 'recipient_type')) = 'group' AND strpos(written, '@') = 0 THEN written || '@g.us'
        WHEN written ~ '^[A-Z]{2}\.' THEN written
        ELSE regexp_replace(regexp_replace(written, '(:[0-9]+)?@.*$', ''), '[^0-9]', '', 'g')
            || CASE WHEN written ~* '@lid$' THEN '@lid' ELSE '@s.whatsapp.net' END
    END;
END
$$;

-- A call without a recipient, such as a read receipt, is a line of its own.
CREATE FUNCTION wa_outbox.line(session_id integer, priority text, chat_jid text, id uuid)
RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT hashtextextended(coalesce(chat_jid, id::text), session_id::bigint * 256 + ascii(priority))
$$;

CREATE FUNCTION wa_outbox.fresh_lane(priority text) RETURNS smallint LANGUAGE sql IMMUTABLE AS $$
    SELECT (CASE priority WHEN 'high' THEN 0 WHEN 'low' THEN 4 ELSE 2 END)::smallint
$$;

-- Hastens the workers, which poll anyway. `SET wa_outbox.notify = off` spares a transaction the cost.
CREATE FUNCTION wa_outbox.announce(session_id integer, lane integer, due_at timestamptz)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF lower(current_setting('wa_outbox.notify', true)) IN ('off', 'false', '0', 'no') THEN
        RETURN;
    END IF;
    PERFORM pg_notify('wa_outbox', concat_ws(' ', 'due', session_id, lane,
        (extract(epoch FROM due_at) * 1000000)::bigint, (extract(epoch FROM clock_timestamp()) * 1000000)::bigint));
END
$$;

-- A message's rows in wa_outbox.events.
CREATE FUNCTION wa_outbox.history(id uuid, session_id integer, wa_message_id text)
RETURNS SETOF wa_outbox.events LANGUAGE sql STABLE AS $$
    SELECT * FROM wa_outbox.events
    WHERE message_id = id AND (status IS DISTINCT FROM 'sent' OR lookup IS NULL)
    UNION ALL
    SELECT * FROM wa_outbox.events
    WHERE lookup = hashtextextended(wa_message_id, history.session_id) AND message_id = id AND status = 'sent'
$$;

CREATE FUNCTION wa_outbox.without_data(media jsonb) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN jsonb_typeof(media -> 'data') = 'string'
        THEN (media - 'data')
            || jsonb_build_object('dataSha256', encode(sha256(convert_to(media ->> 'data', 'UTF8')), 'hex'))
        ELSE media END
$$;

-- The body with a digest in place of each file's bytes.
CREATE FUNCTION wa_outbox.without_media(body jsonb) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_object_agg(name, CASE
        WHEN name IN ('media', 'headerImage') THEN wa_outbox.without_data(value)
        WHEN name = 'medias' AND jsonb_typeof(value) = 'array' THEN (
            SELECT coalesce(jsonb_agg(wa_outbox.without_data(item) ORDER BY place), '[]')
            FROM jsonb_array_elements(value) WITH ORDINALITY AS album (item, place))
        ELSE value END)
    FROM jsonb_each(body) AS field (name, value)
$$;

CREATE FUNCTION wa_outbox.same_body(one jsonb, other jsonb) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT one = other OR coalesce(
        jsonb_strip_nulls(wa_outbox.without_media(one)) - '{sendAt,expiresAt,priority,metadata}'::text[]
        = jsonb_strip_nulls(wa_outbox.without_media(other)) - '{sendAt,expiresAt,priority,metadata}'::text[], false)
$$;

-- The size of JSON text without the spaces that PostgreSQL puts after each colon and comma.
CREATE FUNCTION wa_outbox.compact_size(document jsonb) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT octet_length(document::text) - coalesce(sum(CASE jsonb_typeof(part)
        WHEN 'object' THEN greatest(2 * (SELECT count(*) FROM jsonb_object_keys(part)) - 1, 0)
        WHEN 'array' THEN greatest(jsonb_array_length(part) - 1, 0) END), 0)::bigint
    FROM jsonb_path_query(document, 'strict $.**') AS part
$$;

CREATE FUNCTION wa_outbox.too_deep(document jsonb) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT document @? 'strict $.**{32} ? (@.type() == "object" || @.type() == "array")'
$$;

-- Refuses only what cannot be stored. Any other mistake is noted on the row, and a worker fails it with an event.
CREATE FUNCTION wa_outbox.admit() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    size integer := octet_length(NEW.body::text);
    last_moment CONSTANT timestamptz := '9999-12-31 00:00:00+00';
    mistake text;
BEGIN
    SELECT id, organization INTO NEW.session_id, NEW.organization FROM wa_outbox.sessions WHERE name = NEW.session;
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
    NEW.weight := CASE WHEN size > 16384 THEN size ELSE 0 END;
    IF NEW.priority IS DISTINCT FROM 'normal' THEN
        NEW.priority := coalesce(nullif(lower(btrim(NEW.priority, E' \t\r\n')), ''), 'normal');
        IF NEW.priority NOT IN ('high', 'normal', 'low') THEN
            NEW.priority := 'normal';
            mistake := 'priority: must be high, normal or low';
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

CREATE TRIGGER admit BEFORE INSERT ON wa_outbox.messages FOR EACH ROW EXECUTE FUNCTION wa_outbox.admit();

CREATE FUNCTION wa_outbox.queue_new_rows() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    moment timestamptz := clock_timestamp();
    lanes record;
BEGIN
    FOR lanes IN
        WITH queued AS (
            INSERT INTO wa_outbox.queue (message_id, line, since, due_at, expires_at, session_id, weight, lane, parked)
            SELECT id, line, since, since, expires_at, session_id, weight, wa_outbox.fresh_lane(priority),
                -- A row that follows one of its own line commits with it, so it can wait for it from the start.
                CASE WHEN lag(line) OVER () = line AND lag(since) OVER () <= since
                    THEN (SELECT ordered FROM wa_outbox.sessions s WHERE s.id = session_id) ELSE false END
            FROM (
                SELECT id, wa_outbox.line(session_id, priority, chat_jid, id), greatest(send_at, moment) AS since,
                    expires_at, session_id, weight, priority
                FROM inserted WHERE status = 'queued'
            ) AS fresh
            RETURNING session_id, lane, due_at
        )
        SELECT session_id, lane, min(due_at) AS due_at FROM queued GROUP BY session_id, lane
    LOOP
        PERFORM wa_outbox.announce(lanes.session_id, lanes.lane, lanes.due_at);
    END LOOP;
    RETURN NULL;
END
$$;

CREATE TRIGGER queue_new_rows AFTER INSERT ON wa_outbox.messages
REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION wa_outbox.queue_new_rows();

-- Nobody may hang these on a table of their own.
REVOKE ALL ON FUNCTION wa_outbox.admit(), wa_outbox.queue_new_rows() FROM PUBLIC;

-- Spares an app's role a grant on the sessions.
CREATE FUNCTION wa_outbox.organization_of(session text) RETURNS text
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT organization FROM wa_outbox.sessions WHERE name = session
$$;

CREATE FUNCTION wa_outbox.enqueue(
    session text, body jsonb, idempotency_key text DEFAULT NULL, send_at timestamptz DEFAULT NULL,
    expires_at timestamptz DEFAULT NULL, priority text DEFAULT 'normal', metadata jsonb DEFAULT NULL,
    OUT id uuid, OUT status text, OUT replayed boolean, OUT mismatch boolean
) LANGUAGE plpgsql AS $$
BEGIN
    -- A second pass is needed only if retention deletes the key's first message between the two statements.
    FOR pass IN 1..3 LOOP
        INSERT INTO wa_outbox.messages AS m (session, body, idempotency_key, send_at, expires_at, priority, metadata)
        VALUES (enqueue.session, enqueue.body, enqueue.idempotency_key, enqueue.send_at, enqueue.expires_at,
            enqueue.priority, enqueue.metadata)
        ON CONFLICT ON CONSTRAINT one_message_per_key DO NOTHING
        RETURNING m.id, m.status, false, false INTO id, status, replayed, mismatch;
        IF FOUND THEN
            RETURN;
        END IF;
        SELECT m.id, m.status, true, m.session <> enqueue.session OR NOT wa_outbox.same_body(m.body, enqueue.body)
        INTO id, status, replayed, mismatch
        FROM wa_outbox.messages m
        WHERE m.idempotency_key = enqueue.idempotency_key
            AND m.organization = wa_outbox.organization_of(enqueue.session);
        IF FOUND THEN
            RETURN;
        END IF;
    END LOOP;
    RAISE serialization_failure USING MESSAGE = 'wa_outbox: the key is taken by a message that this role cannot read';
END
$$;

-- The settings of the server's own short transactions.
CREATE FUNCTION wa_outbox.prepare_transaction() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM
        -- These free the locks of a process that froze, or whose machine vanished.
        set_config('idle_in_transaction_session_timeout', '3s', true),
        set_config('lock_timeout', '2s', true),
        set_config('statement_timeout', '30s', true),
        -- The queue is often empty when it is analyzed, and a plan made for that is ruinous once it fills.
        -- Every statement has an index to follow, so the other kinds of plan are switched off.
        set_config('enable_seqscan', 'off', true),
        set_config('enable_bitmapscan', 'off', true),
        set_config('enable_hashjoin', 'off', true),
        set_config('enable_mergejoin', 'off', true),
        set_config('enable_material', 'off', true),
        set_config('enable_memoize', 'off', true),
        set_config('jit', 'off', true),
        set_config('plan_cache_mode', 'force_generic_plan', true),
        -- A claim that is not durable is a duplicate after a crash, whatever the database's default is.
        CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END;
END
$$;

-- A function, so that it keeps its plan when it is sent along with BEGIN. It locks in the order given.
CREATE FUNCTION wa_outbox.lock_gates(session_ids integer[], skip_locked boolean)
RETURNS TABLE (
    session_id integer, paused boolean, hold text, hold_reason text, resume_at timestamptz, probe_until timestamptz,
    epoch bigint, pauses integer, faults integer, budget jsonb, organization text, now timestamptz
) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM wa_outbox.prepare_transaction();
    IF skip_locked THEN
        RETURN QUERY
        SELECT locked.*, (SELECT s.organization FROM wa_outbox.sessions s WHERE id = wanted), clock_timestamp()
        FROM unnest(session_ids) AS wanted,
            LATERAL (SELECT * FROM wa_outbox.gates g WHERE g.session_id = wanted FOR NO KEY UPDATE SKIP LOCKED) locked;
    ELSE
        RETURN QUERY
        SELECT locked.*, (SELECT s.organization FROM wa_outbox.sessions s WHERE id = wanted), clock_timestamp()
        FROM unnest(session_ids) AS wanted,
            LATERAL (SELECT * FROM wa_outbox.gates g WHERE g.session_id = wanted FOR NO KEY UPDATE) locked;
    END IF;
END
$$;
