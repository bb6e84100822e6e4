--
-- PostgreSQL database dump
--

-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

--
-- Name: wa_outbox; Type: SCHEMA; Schema: -; Owner: -
--

CREATE SCHEMA wa_outbox;


--
-- Name: admit(); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.admit() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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


--
-- Name: announce(integer, integer, timestamp with time zone); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.announce(session_id integer, lane integer, due_at timestamp with time zone) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
    IF lower(current_setting('wa_outbox.notify', true)) IN ('off', 'false', '0', 'no') THEN
        RETURN;
    END IF;
    PERFORM pg_notify('wa_outbox', concat_ws(' ', 'due', session_id, lane,
        (extract(epoch FROM due_at) * 1000000)::bigint, (extract(epoch FROM clock_timestamp()) * 1000000)::bigint));
END
$$;


--
-- Name: chat_jid(jsonb); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.chat_jid(body jsonb) RETURNS text
    LANGUAGE plpgsql IMMUTABLE
    AS $_$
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
$_$;


--
-- Name: compact_size(jsonb); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.compact_size(document jsonb) RETURNS bigint
    LANGUAGE sql IMMUTABLE
    AS $_$
    SELECT octet_length(document::text) - coalesce(sum(CASE jsonb_typeof(part)
        WHEN 'object' THEN greatest(2 * (SELECT count(*) FROM jsonb_object_keys(part)) - 1, 0)
        WHEN 'array' THEN greatest(jsonb_array_length(part) - 1, 0) END), 0)::bigint
    FROM jsonb_path_query(document, 'strict $.**') AS part
$_$;


--
-- Name: enqueue(text, jsonb, text, timestamp with time zone, timestamp with time zone, text, jsonb); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.enqueue(session text, body jsonb, idempotency_key text DEFAULT NULL::text, send_at timestamp with time zone DEFAULT NULL::timestamp with time zone, expires_at timestamp with time zone DEFAULT NULL::timestamp with time zone, priority text DEFAULT 'normal'::text, metadata jsonb DEFAULT NULL::jsonb, OUT id uuid, OUT status text, OUT replayed boolean, OUT mismatch boolean) RETURNS record
    LANGUAGE plpgsql
    AS $$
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


--
-- Name: fresh_lane(text); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.fresh_lane(priority text) RETURNS smallint
    LANGUAGE sql IMMUTABLE
    AS $$
    SELECT (CASE priority WHEN 'high' THEN 0 WHEN 'low' THEN 4 ELSE 2 END)::smallint
$$;


SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: events; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.events (
    seq bigint NOT NULL,
    at timestamp with time zone DEFAULT statement_timestamp() NOT NULL,
    lookup bigint,
    message_id uuid,
    session_id integer NOT NULL,
    attempt integer,
    published boolean NOT NULL,
    organization text NOT NULL COLLATE pg_catalog."C",
    status text,
    delivery text,
    error_code text,
    error_message text,
    provider_code text,
    payload jsonb
)
WITH (autovacuum_vacuum_scale_factor='0.05', autovacuum_analyze_scale_factor='0.5');


--
-- Name: history(uuid, integer, text); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.history(id uuid, session_id integer, wa_message_id text) RETURNS SETOF wa_outbox.events
    LANGUAGE sql STABLE
    AS $$
    SELECT * FROM wa_outbox.events
    WHERE message_id = id AND (status IS DISTINCT FROM 'sent' OR lookup IS NULL)
    UNION ALL
    SELECT * FROM wa_outbox.events
    WHERE lookup = hashtextextended(wa_message_id, history.session_id) AND message_id = id AND status = 'sent'
$$;


--
-- Name: id_at(timestamp with time zone); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.id_at(moment timestamp with time zone) RETURNS uuid
    LANGUAGE sql
    AS $$
    SELECT (overlay(lpad(to_hex((extract(epoch FROM moment) * 4096000)::bigint), 15, '0') PLACING '7' FROM 13 FOR 0)
        || right(gen_random_uuid()::text, 17))::uuid
$$;


--
-- Name: line(integer, text, text, uuid); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.line(session_id integer, priority text, chat_jid text, id uuid) RETURNS bigint
    LANGUAGE sql IMMUTABLE
    AS $$
    SELECT hashtextextended(coalesce(chat_jid, id::text), session_id::bigint * 256 + ascii(priority))
$$;


--
-- Name: lock_gates(integer[], boolean); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.lock_gates(session_ids integer[], skip_locked boolean) RETURNS TABLE(session_id integer, paused boolean, hold text, hold_reason text, resume_at timestamp with time zone, probe_until timestamp with time zone, epoch bigint, pauses integer, faults integer, budget jsonb, organization text, now timestamp with time zone)
    LANGUAGE plpgsql
    AS $$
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


--
-- Name: organization_of(text); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.organization_of(session text) RETURNS text
    LANGUAGE sql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
    SELECT organization FROM wa_outbox.sessions WHERE name = session
$$;


--
-- Name: prepare_transaction(); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.prepare_transaction() RETURNS void
    LANGUAGE plpgsql
    AS $$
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


--
-- Name: queue_new_rows(); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.queue_new_rows() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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


--
-- Name: same_body(jsonb, jsonb); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.same_body(one jsonb, other jsonb) RETURNS boolean
    LANGUAGE sql STABLE
    AS $$
    SELECT one = other OR coalesce(
        jsonb_strip_nulls(wa_outbox.without_media(one)) - '{sendAt,expiresAt,priority,metadata}'::text[]
        = jsonb_strip_nulls(wa_outbox.without_media(other)) - '{sendAt,expiresAt,priority,metadata}'::text[], false)
$$;


--
-- Name: too_deep(jsonb); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.too_deep(document jsonb) RETURNS boolean
    LANGUAGE sql IMMUTABLE
    AS $_$
    SELECT document @? 'strict $.**{32} ? (@.type() == "object" || @.type() == "array")'
$_$;


--
-- Name: without_data(jsonb); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.without_data(media jsonb) RETURNS jsonb
    LANGUAGE sql STABLE
    AS $$
    SELECT CASE WHEN jsonb_typeof(media -> 'data') = 'string'
        THEN (media - 'data')
            || jsonb_build_object('dataSha256', encode(sha256(convert_to(media ->> 'data', 'UTF8')), 'hex'))
        ELSE media END
$$;


--
-- Name: without_media(jsonb); Type: FUNCTION; Schema: wa_outbox; Owner: -
--

CREATE FUNCTION wa_outbox.without_media(body jsonb) RETURNS jsonb
    LANGUAGE sql STABLE
    AS $$
    SELECT jsonb_object_agg(name, CASE
        WHEN name IN ('media', 'headerImage') THEN wa_outbox.without_data(value)
        WHEN name = 'medias' AND jsonb_typeof(value) = 'array' THEN (
            SELECT coalesce(jsonb_agg(wa_outbox.without_data(item) ORDER BY place), '[]')
            FROM jsonb_array_elements(value) WITH ORDINALITY AS album (item, place))
        ELSE value END)
    FROM jsonb_each(body) AS field (name, value)
$$;


--
-- Name: api_keys; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.api_keys (
    id uuid DEFAULT wa_outbox.id_at(clock_timestamp()) NOT NULL,
    hash bytea NOT NULL,
    organization text NOT NULL,
    capabilities text[] NOT NULL,
    created_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    revoked_at timestamp with time zone
);


--
-- Name: early_receipts; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.early_receipts (
    id bigint NOT NULL,
    received_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    session_id integer NOT NULL,
    wa_message_id text NOT NULL,
    delivery text NOT NULL,
    error_message text,
    provider_code text,
    raw jsonb NOT NULL
);


--
-- Name: early_receipts_id_seq; Type: SEQUENCE; Schema: wa_outbox; Owner: -
--

ALTER TABLE wa_outbox.early_receipts ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME wa_outbox.early_receipts_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: events_seq_seq; Type: SEQUENCE; Schema: wa_outbox; Owner: -
--

ALTER TABLE wa_outbox.events ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME wa_outbox.events_seq_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: gates; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.gates (
    session_id integer NOT NULL,
    paused boolean DEFAULT false NOT NULL,
    hold text,
    hold_reason text,
    resume_at timestamp with time zone,
    probe_until timestamp with time zone,
    epoch bigint DEFAULT 0 NOT NULL,
    pauses integer DEFAULT 0 NOT NULL,
    faults integer DEFAULT 0 NOT NULL,
    budget jsonb DEFAULT '{}'::jsonb NOT NULL,
    CONSTRAINT known_hold CHECK ((hold = ANY (ARRAY['throttled'::text, 'blocked'::text, 'unreachable'::text, 'faults'::text])))
)
WITH (fillfactor='20', autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000');


--
-- Name: leases; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.leases (
    seq bigint NOT NULL,
    fence bigint NOT NULL,
    until timestamp with time zone NOT NULL,
    since timestamp with time zone DEFAULT '-infinity'::timestamp with time zone NOT NULL,
    session_id integer NOT NULL,
    message_ids uuid[] NOT NULL,
    lines bigint[] NOT NULL
)
WITH (toast_tuple_target='8160', vacuum_truncate='false', autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', autovacuum_analyze_threshold='1000000');


--
-- Name: leases_seq_seq; Type: SEQUENCE; Schema: wa_outbox; Owner: -
--

ALTER TABLE wa_outbox.leases ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME wa_outbox.leases_seq_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: messages; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.messages (
    id uuid DEFAULT wa_outbox.id_at(clock_timestamp()) NOT NULL,
    created_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    session_id integer NOT NULL,
    session text NOT NULL COLLATE pg_catalog."C",
    organization text NOT NULL COLLATE pg_catalog."C",
    idempotency_key text COLLATE pg_catalog."C",
    chat_jid text COLLATE pg_catalog."C",
    unsent text,
    priority text DEFAULT 'normal'::text NOT NULL,
    send_at timestamp with time zone,
    expires_at timestamp with time zone,
    body jsonb NOT NULL,
    metadata jsonb,
    weight integer DEFAULT 0 NOT NULL,
    status text DEFAULT 'queued'::text NOT NULL,
    delivery text,
    attempts integer DEFAULT 0 NOT NULL,
    tries integer DEFAULT 0 NOT NULL,
    setbacks integer DEFAULT 0 NOT NULL,
    due_since timestamp with time zone,
    claim bigint,
    round integer DEFAULT 0 NOT NULL,
    resent boolean DEFAULT false NOT NULL,
    in_doubt boolean DEFAULT false NOT NULL,
    wa_message_id text,
    error_code text,
    error_message text,
    provider_code text,
    sent_at timestamp with time zone,
    finished_at timestamp with time zone,
    CONSTRAINT status_is_consistent CHECK (
CASE
    WHEN (status = ANY ('{queued,sending}'::text[])) THEN ((finished_at IS NULL) AND (unsent IS NULL))
    WHEN (status = 'sent'::text) THEN ((finished_at IS NOT NULL) AND (unsent IS NULL))
    ELSE ((status = ANY ('{failed,unknown,canceled,expired}'::text[])) AND (finished_at IS NOT NULL) AND (NOT (unsent IS DISTINCT FROM status)))
END)
)
WITH (fillfactor='40', autovacuum_vacuum_scale_factor='0.05', autovacuum_analyze_scale_factor='0.5');


--
-- Name: migrations; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.migrations (
    version bigint NOT NULL,
    description text NOT NULL,
    installed_on timestamp with time zone DEFAULT now() NOT NULL,
    success boolean NOT NULL,
    checksum bytea NOT NULL,
    execution_time bigint NOT NULL
);


--
-- Name: pushes; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.pushes (
    subscription text NOT NULL,
    seq bigint NOT NULL,
    due_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    tries integer DEFAULT 0 NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='5000');


--
-- Name: queue; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.queue (
    message_id uuid NOT NULL,
    seq bigint NOT NULL,
    line bigint NOT NULL,
    since timestamp with time zone NOT NULL,
    due_at timestamp with time zone NOT NULL,
    expires_at timestamp with time zone,
    session_id integer NOT NULL,
    weight integer NOT NULL,
    lane smallint NOT NULL,
    parked boolean DEFAULT false NOT NULL,
    started boolean DEFAULT false NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0.1', autovacuum_vacuum_threshold='10000', autovacuum_vacuum_cost_delay='1', autovacuum_analyze_scale_factor='1', autovacuum_analyze_threshold='100000', vacuum_truncate='false');


--
-- Name: queue_seq_seq; Type: SEQUENCE; Schema: wa_outbox; Owner: -
--

ALTER TABLE wa_outbox.queue ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME wa_outbox.queue_seq_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: sessions; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.sessions (
    id integer NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    organization text NOT NULL COLLATE pg_catalog."C",
    provider text NOT NULL,
    number text,
    limits jsonb NOT NULL,
    ordered boolean NOT NULL
);


--
-- Name: sessions_id_seq; Type: SEQUENCE; Schema: wa_outbox; Owner: -
--

ALTER TABLE wa_outbox.sessions ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME wa_outbox.sessions_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: subscriptions; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.subscriptions (
    id text NOT NULL,
    organization text NOT NULL COLLATE pg_catalog."C",
    last_seq bigint NOT NULL
)
WITH (fillfactor='20');


--
-- Name: tickets; Type: TABLE; Schema: wa_outbox; Owner: -
--

CREATE TABLE wa_outbox.tickets (
    hash bytea NOT NULL,
    terms jsonb NOT NULL,
    expires_at timestamp with time zone NOT NULL
);


--
-- Data for Name: api_keys; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--

INSERT INTO wa_outbox.api_keys VALUES ('01a2a406-f1fc-7b6d-8f6e-1b01f362fda1', '\x67c3ababaecbe3b75c0d9c90f9ba07e102bb5de3b2949aada273cdbc29ccb345', 'acme', '{send,read,events,manage}', '2026-12-23 17:50:48.31686+00', NULL);
INSERT INTO wa_outbox.api_keys VALUES ('01a2a406-f279-7c7b-bb8b-42b60afe9f27', '\x388855708c7e50e1d04a47bff7d6d09bf3be1b87b7eb3d5d5b6bcef86701be0e', 'acme', '{read}', '2026-12-23 17:50:48.441902+00', '2026-12-23 17:50:48.539297+00');


--
-- Data for Name: early_receipts; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--



--
-- Data for Name: events; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--

INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (1, '2026-12-23 17:50:48.580276+00', -4775367303832104750, '01a2a406-f2e9-7010-9ae1-0c71f63b0b43', 2, 1, true, 'acme', 'sent', NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (2, '2026-12-23 17:50:48.593825+00', 6342620929623576644, '01a2a406-f30a-717d-86da-b7461b56f97c', 2, 1, true, 'acme', 'sent', NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (3, '2026-12-23 17:50:48.604244+00', NULL, '01a2a406-f316-73f4-aa86-ba31c5f5684e', 2, 1, true, 'acme', 'failed', NULL, 'provider_refused', '(#131026) refused', '131026', NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (4, '2026-12-23 17:50:48.614709+00', NULL, '01a2a406-f321-7306-a911-99b0a63c8147', 2, 1, true, 'acme', 'unknown', NULL, 'ambiguous', 'the call broke off: connection closed before message completed', NULL, NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (5, '2026-12-23 17:50:48.624564+00', 8059846984765544883, '01a2a406-f329-7306-9e69-d9627c6cacd1', 2, 1, true, 'acme', 'sent', NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (6, '2026-12-23 17:50:48.638858+00', 2501532304589891386, '01a2a406-f334-7887-aa68-864af7268336', 2, 1, true, 'acme', 'sent', NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (7, '2026-12-23 17:50:48.649489+00', NULL, '01a2a406-f2e9-7010-9ae1-0c71f63b0b43', 2, NULL, true, 'acme', NULL, 'read', NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (8, '2026-12-23 17:50:48.652571+00', NULL, '01a2a406-f30a-717d-86da-b7461b56f97c', 2, NULL, true, 'acme', NULL, 'failed', 'delivery_failed', 'not delivered', '131047', NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (9, '2026-12-23 17:50:48.658721+00', 5399801843606810958, NULL, 2, NULL, true, 'acme', NULL, NULL, NULL, NULL, NULL, '{"field": "messages", "value": {"messages": [{"id": "wamid.in", "from": "15550001111", "text": {"body": "a reply"}, "type": "text"}], "metadata": {"phone_number_id": "1000", "display_phone_number": "15550009999"}, "messaging_product": "whatsapp"}}');
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (10, '2026-12-23 17:50:48.768599+00', NULL, '01a2a406-f3a6-788b-86e3-83467d584984', 2, 0, true, 'acme', 'expired', NULL, 'expired', 'expired before it could be sent', NULL, NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (11, '2026-12-23 17:50:48.79408+00', NULL, '01a2a406-f3cc-713f-9341-52b751a59186', 3, 0, true, 'acme', 'canceled', NULL, 'canceled', 'canceled before it was sent', NULL, NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (12, '2026-12-23 17:50:48.89507+00', NULL, '01a2a406-f435-7bc7-93a4-47ffa331e356', 1, 0, false, 'acme', 'queued', NULL, 'provider_blocked', '(#190) refused', '190', NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (13, '2026-12-23 17:50:49.906967+00', NULL, '01a2a406-f828-7b06-ac47-96d3f60d6d05', 2, 0, false, 'acme', 'queued', NULL, 'pair_limited', '(#131056) refused', '131056', NULL);
INSERT INTO wa_outbox.events OVERRIDING SYSTEM VALUE VALUES (14, '2026-12-23 17:50:52.484542+00', -5369996803884081987, '01a2a407-0240-7527-a719-016b483b1637', 2, 1, true, 'acme', 'sent', NULL, NULL, NULL, NULL, NULL);


--
-- Data for Name: gates; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--

INSERT INTO wa_outbox.gates VALUES (2, false, NULL, NULL, NULL, NULL, 0, 0, 0, '{}');
INSERT INTO wa_outbox.gates VALUES (3, true, NULL, NULL, NULL, NULL, 0, 0, 0, '{}');
INSERT INTO wa_outbox.gates VALUES (1, false, 'blocked', 'the provider refuses the credentials or the account: (#190) refused', '2026-12-23 18:50:48.893035+00', NULL, 1, 1, 0, '{}');


--
-- Data for Name: leases; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--

INSERT INTO wa_outbox.leases OVERRIDING SYSTEM VALUE VALUES (11, -1649188738825684358, '2026-12-23 17:51:22.491912+00', '-infinity', 2, '{01a2a407-0248-78b4-8ec2-a385800f525d}', '{6701209187121615475}');


--
-- Data for Name: messages; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--

INSERT INTO wa_outbox.messages VALUES ('01a2a406-f3cc-713f-9341-52b751a59186', '2026-12-23 17:50:48.780137+00', 3, 'paused', 'acme', 'canceled', '15550001111@s.whatsapp.net', 'canceled', 'normal', NULL, NULL, '{"to": "+15550001111", "text": "canceled", "type": "text"}', NULL, 0, 'canceled', NULL, 0, 0, 0, NULL, NULL, 0, false, false, NULL, 'canceled', 'canceled before it was sent', NULL, NULL, '2026-12-23 17:50:48.790426+00');
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f316-73f4-aa86-ba31c5f5684e', '2026-12-23 17:50:48.598293+00', 2, 'main', 'acme', 'failed', '15550001111@s.whatsapp.net', 'failed', 'normal', NULL, NULL, '{"to": "+15550001111", "text": "failed", "type": "text"}', '{"n": 1}', 0, 'failed', NULL, 1, 1, 0, NULL, 3924170369383632094, 0, false, false, NULL, 'provider_refused', '(#131026) refused', '131026', NULL, '2026-12-23 17:50:48.602524+00');
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f321-7306-a911-99b0a63c8147', '2026-12-23 17:50:48.609239+00', 2, 'main', 'acme', 'unknown', '15550001111@s.whatsapp.net', 'unknown', 'normal', NULL, NULL, '{"to": "+15550001111", "text": "unknown", "type": "text"}', '{"n": 1}', 0, 'unknown', NULL, 1, 1, 0, NULL, -3734346478460048182, 0, false, false, NULL, 'ambiguous', 'the call broke off: connection closed before message completed', NULL, NULL, '2026-12-23 17:50:48.612575+00');
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f329-7306-9e69-d9627c6cacd1', '2026-12-23 17:50:48.617239+00', 2, 'main', 'acme', 'sent', '15550001111@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550001111", "text": "sent", "type": "text"}', '{"n": 1}', 0, 'sent', NULL, 1, 1, 0, NULL, -8440352889100993431, 0, false, false, 'wamid.old5', NULL, NULL, NULL, '2026-12-23 17:50:48.622159+00', '2026-12-23 17:50:48.622159+00');
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f334-7887-aa68-864af7268336', '2026-12-23 17:50:48.628582+00', 2, 'main', 'acme', 'file', '15550001111@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550001111", "type": "document", "media": {"filename": "a.txt", "dataSha256": "3088ef3a8de3ec5c35a1c2cbdad4c79357b954ad7be6356e7185be340bd981a2"}}', NULL, 0, 'sent', NULL, 1, 1, 0, NULL, -2642638266598783491, 0, false, false, 'wamid.old7', NULL, NULL, NULL, '2026-12-23 17:50:48.63378+00', '2026-12-23 17:50:48.63378+00');
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f2e9-7010-9ae1-0c71f63b0b43', '2026-12-23 17:50:48.553089+00', 2, 'main', 'acme', 'read', '15550001111@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550001111", "text": "read", "type": "text"}', '{"n": 1}', 0, 'sent', 'read', 1, 1, 0, NULL, 927114712638162625, 0, false, false, 'wamid.old1', NULL, NULL, NULL, '2026-12-23 17:50:48.573082+00', '2026-12-23 17:50:48.573082+00');
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f30a-717d-86da-b7461b56f97c', '2026-12-23 17:50:48.586144+00', 2, 'main', 'acme', 'undelivered', '15550001111@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550001111", "text": "undelivered", "type": "text"}', '{"n": 1}', 0, 'sent', 'failed', 1, 1, 0, NULL, 37683918642268708, 0, false, false, 'wamid.old2', 'delivery_failed', 'not delivered', '131047', '2026-12-23 17:50:48.592655+00', '2026-12-23 17:50:48.592655+00');
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f3b1-7523-a2ac-66fb0893a3aa', '2026-12-23 17:50:48.753367+00', 2, 'main', 'acme', 'scheduled', '15550001111@s.whatsapp.net', NULL, 'normal', '2999-01-01 00:00:00+00', NULL, '{"to": "+15550001111", "text": "scheduled", "type": "text"}', NULL, 0, 'queued', NULL, 0, 0, 0, NULL, NULL, 0, false, false, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f3de-7231-81a2-1f29c75634cf', '2026-12-23 17:50:48.79819+00', 3, 'paused', 'acme', 'waiting file', '15550001111@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550001111", "type": "document", "media": {"data": "VGhhbmsgeW91IQ==", "filename": "a.txt"}}', NULL, 0, 'queued', NULL, 0, 0, 0, NULL, NULL, 0, false, false, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f3a6-788b-86e3-83467d584984', '2026-12-23 17:50:48.742634+00', 2, 'main', 'acme', 'expired', '15550001111@s.whatsapp.net', 'expired', 'normal', NULL, '2026-12-23 17:49:48.740469+00', '{"to": "+15550001111", "text": "expired", "type": "text"}', NULL, 0, 'expired', NULL, 0, 0, 0, '2026-12-23 17:50:48.748372+00', 7116642781975754066, 0, false, false, NULL, 'expired', 'expired before it could be sent', NULL, NULL, '2026-12-23 17:50:48.752898+00');
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f423-708f-96be-210a89faaaed', '2026-12-23 17:50:48.867125+00', 3, 'paused', 'acme', 'paused-0', '15551000000@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15551000000", "text": "paused-0", "type": "text"}', NULL, 0, 'queued', NULL, 0, 0, 0, NULL, NULL, 0, false, false, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f42a-731f-b562-929a93fb9c04', '2026-12-23 17:50:48.874232+00', 3, 'paused', 'acme', 'paused-1', '15551000000@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15551000000", "text": "paused-1", "type": "text"}', NULL, 0, 'queued', NULL, 0, 0, 0, NULL, NULL, 0, false, false, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f42b-7242-8782-715cb846dfe3', '2026-12-23 17:50:48.875166+00', 3, 'paused', 'acme', 'paused-2', '15551000000@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15551000000", "text": "paused-2", "type": "text"}', NULL, 0, 'queued', NULL, 0, 0, 0, NULL, NULL, 0, false, false, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f435-7bc7-93a4-47ffa331e356', '2026-12-23 17:50:48.885786+00', 1, 'held', 'acme', 'held-0', '15550001111@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550001111", "text": "held-0", "type": "text"}', NULL, 0, 'queued', NULL, 0, 0, 1, '2026-12-23 17:50:48.886441+00', -6406623511194945796, 0, false, false, NULL, 'provider_blocked', '(#190) refused', '190', NULL, NULL);
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f825-7758-8744-febaca4e518a', '2026-12-23 17:50:49.893516+00', 1, 'held', 'acme', 'held-1', '15550001111@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550001111", "text": "held-1", "type": "text"}', NULL, 0, 'queued', NULL, 0, 0, 0, NULL, NULL, 0, false, false, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.messages VALUES ('01a2a406-f828-7b06-ac47-96d3f60d6d05', '2026-12-23 17:50:49.896729+00', 2, 'main', 'acme', 'put back', '15550003333@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550003333", "text": "put back", "type": "text"}', NULL, 0, 'queued', NULL, 0, 0, 1, '2026-12-23 17:50:49.897207+00', 137209227738402552, 0, false, false, NULL, 'pair_limited', '(#131056) refused', '131056', NULL, NULL);
INSERT INTO wa_outbox.messages VALUES ('01a2a406-fa23-72c9-a994-9c1924b44134', '2026-12-23 17:50:50.403252+00', 2, 'main', 'acme', 'behind the one put back', '15550003333@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550003333", "text": "behind the one put back", "type": "text"}', NULL, 0, 'queued', NULL, 0, 0, 0, NULL, NULL, 0, false, false, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.messages VALUES ('01a2a407-0240-7527-a719-016b483b1637', '2026-12-23 17:50:52.480374+00', 2, 'main', 'acme', 'not yet pushed', '15550004444@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550004444", "text": "not yet pushed", "type": "text"}', NULL, 0, 'sent', NULL, 1, 1, 0, NULL, -3561829416305390690, 0, false, false, 'wamid.old10', NULL, NULL, NULL, '2026-12-23 17:50:52.483764+00', '2026-12-23 17:50:52.483764+00');
INSERT INTO wa_outbox.messages VALUES ('01a2a407-0248-78b4-8ec2-a385800f525d', '2026-12-23 17:50:52.488605+00', 2, 'main', 'acme', 'leased', '15550002222@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550002222", "text": "leased", "type": "text"}', NULL, 0, 'sending', NULL, 1, 1, 0, '2026-12-23 17:50:52.489223+00', -1649188738825684358, 0, false, false, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO wa_outbox.messages VALUES ('01a2a407-0442-72fe-9071-bb2cfe7f76f5', '2026-12-23 17:50:52.994253+00', 2, 'main', 'acme', 'behind the lease', '15550002222@s.whatsapp.net', NULL, 'normal', NULL, NULL, '{"to": "+15550002222", "text": "behind the lease", "type": "text"}', NULL, 0, 'queued', NULL, 0, 0, 0, NULL, NULL, 0, false, false, NULL, NULL, NULL, NULL, NULL, NULL);


--
-- Data for Name: migrations; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--

INSERT INTO wa_outbox.migrations VALUES (1, 'tables', '2026-12-23 17:50:48.184259+00', true, '\x02be5ab8b85616854b03d290f8036c2331bdefa9332788e52b1ce7fb4728b4ef0ef84ddc71ef3f5a118e1f36c43e48f8', 71156522);
INSERT INTO wa_outbox.migrations VALUES (2, 'functions', '2026-12-23 17:50:48.256722+00', true, '\xcc7d5c71552e7db905ffe80f3a12526569a058145445bf51f66478acd529e252178c5e78d2bed28bb22cafac33d7f083', 13100042);


--
-- Data for Name: pushes; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--

INSERT INTO wa_outbox.pushes VALUES ('8843f6689d483f868c53c4b53445a661d1bd394ac68ff3ae2f07e5d62b77ae00', 14, '2026-12-23 18:50:52.494013+00', 1);


--
-- Data for Name: queue; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--

INSERT INTO wa_outbox.queue OVERRIDING SYSTEM VALUE VALUES ('01a2a406-f3b1-7523-a2ac-66fb0893a3aa', 2, -1391496410217372287, '2999-01-01 00:00:00+00', '2999-01-01 00:00:00+00', NULL, 2, 0, 2, false, false);
INSERT INTO wa_outbox.queue OVERRIDING SYSTEM VALUE VALUES ('01a2a406-f3de-7231-81a2-1f29c75634cf', 4, -3898061814926072791, '2026-12-23 17:50:48.798922+00', '2026-12-23 17:50:48.798922+00', NULL, 3, 0, 2, false, false);
INSERT INTO wa_outbox.queue OVERRIDING SYSTEM VALUE VALUES ('01a2a406-f423-708f-96be-210a89faaaed', 5, -49501991406542761, '2026-12-23 17:50:48.875677+00', '2026-12-23 17:50:48.875677+00', NULL, 3, 0, 2, false, false);
INSERT INTO wa_outbox.queue OVERRIDING SYSTEM VALUE VALUES ('01a2a406-f42a-731f-b562-929a93fb9c04', 6, -49501991406542761, '2026-12-23 17:50:48.875677+00', '2026-12-23 17:50:48.875677+00', NULL, 3, 0, 2, true, false);
INSERT INTO wa_outbox.queue OVERRIDING SYSTEM VALUE VALUES ('01a2a406-f42b-7242-8782-715cb846dfe3', 7, -49501991406542761, '2026-12-23 17:50:48.875677+00', '2026-12-23 17:50:48.875677+00', NULL, 3, 0, 2, true, false);
INSERT INTO wa_outbox.queue OVERRIDING SYSTEM VALUE VALUES ('01a2a406-f435-7bc7-93a4-47ffa331e356', 9, 473284287884775278, '2026-12-23 17:50:48.886441+00', '2026-12-23 17:50:48.893035+00', NULL, 1, 0, 3, false, true);
INSERT INTO wa_outbox.queue OVERRIDING SYSTEM VALUE VALUES ('01a2a406-f825-7758-8744-febaca4e518a', 10, 473284287884775278, '2026-12-23 17:50:49.89403+00', '2026-12-23 17:50:49.89403+00', NULL, 1, 0, 2, false, false);
INSERT INTO wa_outbox.queue OVERRIDING SYSTEM VALUE VALUES ('01a2a406-f828-7b06-ac47-96d3f60d6d05', 12, -4635720808527785383, '2026-12-23 17:50:49.897207+00', '2026-12-23 18:50:49.906254+00', NULL, 2, 0, 3, false, true);
INSERT INTO wa_outbox.queue OVERRIDING SYSTEM VALUE VALUES ('01a2a406-fa23-72c9-a994-9c1924b44134', 13, -4635720808527785383, '2026-12-23 17:50:50.403904+00', '2026-12-23 17:50:50.403904+00', NULL, 2, 0, 2, true, false);
INSERT INTO wa_outbox.queue OVERRIDING SYSTEM VALUE VALUES ('01a2a407-0442-72fe-9071-bb2cfe7f76f5', 15, 6701209187121615475, '2026-12-23 17:50:52.994924+00', '2026-12-23 17:50:52.994924+00', NULL, 2, 0, 2, true, false);


--
-- Data for Name: sessions; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--

INSERT INTO wa_outbox.sessions OVERRIDING SYSTEM VALUE VALUES (1, 'held', 'acme', 'cloud', '1002', '[]', true);
INSERT INTO wa_outbox.sessions OVERRIDING SYSTEM VALUE VALUES (2, 'main', 'acme', 'cloud', '1000', '[]', true);
INSERT INTO wa_outbox.sessions OVERRIDING SYSTEM VALUE VALUES (3, 'paused', 'acme', 'cloud', '1001', '[]', true);


--
-- Data for Name: subscriptions; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--

INSERT INTO wa_outbox.subscriptions VALUES ('8843f6689d483f868c53c4b53445a661d1bd394ac68ff3ae2f07e5d62b77ae00', 'acme', 14);


--
-- Data for Name: tickets; Type: TABLE DATA; Schema: wa_outbox; Owner: -
--



--
-- Name: early_receipts_id_seq; Type: SEQUENCE SET; Schema: wa_outbox; Owner: -
--

SELECT pg_catalog.setval('wa_outbox.early_receipts_id_seq', 1, false);


--
-- Name: events_seq_seq; Type: SEQUENCE SET; Schema: wa_outbox; Owner: -
--

SELECT pg_catalog.setval('wa_outbox.events_seq_seq', 14, true);


--
-- Name: leases_seq_seq; Type: SEQUENCE SET; Schema: wa_outbox; Owner: -
--

SELECT pg_catalog.setval('wa_outbox.leases_seq_seq', 11, true);


--
-- Name: queue_seq_seq; Type: SEQUENCE SET; Schema: wa_outbox; Owner: -
--

SELECT pg_catalog.setval('wa_outbox.queue_seq_seq', 15, true);


--
-- Name: sessions_id_seq; Type: SEQUENCE SET; Schema: wa_outbox; Owner: -
--

SELECT pg_catalog.setval('wa_outbox.sessions_id_seq', 3, true);


--
-- Name: api_keys api_keys_hash_key; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.api_keys
    ADD CONSTRAINT api_keys_hash_key UNIQUE (hash);


--
-- Name: api_keys api_keys_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.api_keys
    ADD CONSTRAINT api_keys_pkey PRIMARY KEY (id);


--
-- Name: early_receipts early_receipts_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.early_receipts
    ADD CONSTRAINT early_receipts_pkey PRIMARY KEY (id);


--
-- Name: events events_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (organization, seq);


--
-- Name: gates gates_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.gates
    ADD CONSTRAINT gates_pkey PRIMARY KEY (session_id);


--
-- Name: leases leases_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.leases
    ADD CONSTRAINT leases_pkey PRIMARY KEY (session_id, seq);


--
-- Name: messages messages_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.messages
    ADD CONSTRAINT messages_pkey PRIMARY KEY (id);


--
-- Name: migrations migrations_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (version);


--
-- Name: messages one_message_per_key; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.messages
    ADD CONSTRAINT one_message_per_key UNIQUE (idempotency_key, organization);


--
-- Name: pushes pushes_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.pushes
    ADD CONSTRAINT pushes_pkey PRIMARY KEY (subscription, seq);


--
-- Name: queue queue_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.queue
    ADD CONSTRAINT queue_pkey PRIMARY KEY (message_id);


--
-- Name: sessions sessions_name_key; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.sessions
    ADD CONSTRAINT sessions_name_key UNIQUE (name);


--
-- Name: sessions sessions_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.sessions
    ADD CONSTRAINT sessions_pkey PRIMARY KEY (id);


--
-- Name: subscriptions subscriptions_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.subscriptions
    ADD CONSTRAINT subscriptions_pkey PRIMARY KEY (id);


--
-- Name: tickets tickets_pkey; Type: CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.tickets
    ADD CONSTRAINT tickets_pkey PRIMARY KEY (hash);


--
-- Name: events_by_lookup; Type: INDEX; Schema: wa_outbox; Owner: -
--

CREATE INDEX events_by_lookup ON wa_outbox.events USING btree (lookup) WHERE (lookup IS NOT NULL);


--
-- Name: events_by_message; Type: INDEX; Schema: wa_outbox; Owner: -
--

CREATE INDEX events_by_message ON wa_outbox.events USING btree (message_id) WHERE ((message_id IS NOT NULL) AND ((status IS DISTINCT FROM 'sent'::text) OR (lookup IS NULL)));


--
-- Name: events_notices; Type: INDEX; Schema: wa_outbox; Owner: -
--

CREATE INDEX events_notices ON wa_outbox.events USING btree (at) WHERE (message_id IS NULL);


--
-- Name: leases_by_fence; Type: INDEX; Schema: wa_outbox; Owner: -
--

CREATE INDEX leases_by_fence ON wa_outbox.leases USING btree (fence) WITH (deduplicate_items=off);


--
-- Name: messages_by_chat; Type: INDEX; Schema: wa_outbox; Owner: -
--

CREATE INDEX messages_by_chat ON wa_outbox.messages USING btree (chat_jid, id);


--
-- Name: messages_by_session; Type: INDEX; Schema: wa_outbox; Owner: -
--

CREATE INDEX messages_by_session ON wa_outbox.messages USING btree (session_id, id);


--
-- Name: messages_unsent; Type: INDEX; Schema: wa_outbox; Owner: -
--

CREATE INDEX messages_unsent ON wa_outbox.messages USING btree (session_id, unsent, id) WHERE (unsent IS NOT NULL);


--
-- Name: queue_expiry; Type: INDEX; Schema: wa_outbox; Owner: -
--

CREATE INDEX queue_expiry ON wa_outbox.queue USING btree (expires_at) WHERE (expires_at IS NOT NULL);


--
-- Name: queue_lines; Type: INDEX; Schema: wa_outbox; Owner: -
--

CREATE INDEX queue_lines ON wa_outbox.queue USING btree (line, started DESC, since, seq);


--
-- Name: queue_parked; Type: INDEX; Schema: wa_outbox; Owner: -
--

CREATE INDEX queue_parked ON wa_outbox.queue USING btree (session_id, line) INCLUDE (since) WHERE parked;


--
-- Name: queue_waiting; Type: INDEX; Schema: wa_outbox; Owner: -
--

CREATE INDEX queue_waiting ON wa_outbox.queue USING btree (session_id, lane, due_at, seq) WHERE (NOT parked);


--
-- Name: messages admit; Type: TRIGGER; Schema: wa_outbox; Owner: -
--

CREATE TRIGGER admit BEFORE INSERT ON wa_outbox.messages FOR EACH ROW EXECUTE FUNCTION wa_outbox.admit();


--
-- Name: messages queue_new_rows; Type: TRIGGER; Schema: wa_outbox; Owner: -
--

CREATE TRIGGER queue_new_rows AFTER INSERT ON wa_outbox.messages REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION wa_outbox.queue_new_rows();


--
-- Name: gates gates_session_id_fkey; Type: FK CONSTRAINT; Schema: wa_outbox; Owner: -
--

ALTER TABLE ONLY wa_outbox.gates
    ADD CONSTRAINT gates_session_id_fkey FOREIGN KEY (session_id) REFERENCES wa_outbox.sessions(id);


--
-- PostgreSQL database dump complete
--
