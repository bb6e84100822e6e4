-- Format version 3. Processes of the releases before keep running through it.

-- The queue

ALTER TABLE wa_outbox.messages ADD COLUMN cancel_asked boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN wa_outbox.messages.cancel_asked IS 'A cancel has reached it, so only its owner''s retry calls it again.';

CREATE TABLE wa_outbox.session_cancels (
    session_id integer PRIMARY KEY,
    canceled_at timestamptz NOT NULL
);
COMMENT ON TABLE wa_outbox.session_cancels IS
    'When a session was last deleted. No setting resends an older message, even if the session is added again.';
INSERT INTO wa_outbox.session_cancels SELECT session_id, deleted_at FROM wa_outbox.deleted_sessions;

-- Batches and waiting

ALTER TABLE wa_outbox.batches ADD COLUMN weekly_due_at timestamptz;
COMMENT ON COLUMN wa_outbox.batches.weekly_due_at IS
    'Stands for hours_due_at where the hours have days or several spans, so that older processes leave those alone.';

-- A daily limit that no session sets any more. Its rows of wa_outbox.recipients stay for its span, in case it returns.
CREATE TABLE wa_outbox.ended_quotas (
    id bigint PRIMARY KEY,
    organization text COLLATE "C" NOT NULL,
    span interval NOT NULL
);

-- Opt-outs and sessions

-- A number with a zero after its country code is refused now. Its opt-out must stop the number as the app corrects it.
INSERT INTO wa_outbox.suppressions AS old (organization, chat_jid, scope, reason, since)
SELECT organization, overlay(chat_jid PLACING '' FROM length(code) + 1 FOR 1), scope, reason, since
FROM wa_outbox.suppressions, coalesce(
    substring(chat_jid FROM '^(?:[17]|2[07]|3[0-469]|4[013-9]|5[1-8]|6[0-6]|8[1246]|9[0-58])'), left(chat_jid, 3)) AS code
WHERE strpos(left(chat_jid, 4), '0') > 1 AND chat_jid LIKE code || '0%@s.whatsapp.net' AND scope IS NOT NULL
    AND code NOT IN ('39', '225', '226', '229', '241', '242', '378', '379', '992', '800', '808', '881', '888')
ON CONFLICT (organization, chat_jid) DO UPDATE SET scope = least(old.scope, excluded.scope);

-- Tags, traces, fallbacks, moves and hours

ALTER TABLE wa_outbox.messages
    ADD COLUMN tag text COLLATE "C",
    ADD COLUMN traceparent text,
    ADD COLUMN cancel_on_reply boolean,
    ADD COLUMN hours text,
    ADD COLUMN zone text,
    ADD COLUMN fallback jsonb,
    ADD COLUMN fallback_of uuid,
    ADD COLUMN fallback_id uuid,
    ADD COLUMN moved_from text[];
COMMENT ON COLUMN wa_outbox.messages.fallback_id IS 'Set when its fallback fires. From then on it is never queued again.';
COMMENT ON COLUMN wa_outbox.messages.moved_from IS 'The names of its earlier sessions, under which a replay is no mismatch.';

-- Two functions of one name would make every call ambiguous, and an app's view or function may be bound to this one.
ALTER FUNCTION wa_outbox.enqueue(text, jsonb, text, timestamptz, timestamptz, text, jsonb, text, text)
    RENAME TO enqueue_without_tag;

CREATE TABLE wa_outbox.reviews (
    seq bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    due_at timestamptz NOT NULL,
    message_id uuid NOT NULL,
    reason text COLLATE "C" NOT NULL
) WITH (vacuum_truncate = false, autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 1000);
COMMENT ON TABLE wa_outbox.reviews IS
    'Messages that a worker is to look at. Apps'' transactions only append here, so they need no gate.';
CREATE INDEX reviews_due ON wa_outbox.reviews (reason, due_at);

CREATE TABLE wa_outbox.replaced_tags (
    hash bigint PRIMARY KEY,
    at timestamptz NOT NULL
);
COMMENT ON TABLE wa_outbox.replaced_tags IS 'Transactions that replace under one tag meet at its row.';
CREATE INDEX replaced_tags_by_age ON wa_outbox.replaced_tags (at);

-- After a crash

CREATE TABLE wa_outbox.just_deleted (
    hash bigint PRIMARY KEY,
    at timestamptz NOT NULL DEFAULT now()
);
COMMENT ON TABLE wa_outbox.just_deleted IS
    'Messages that a short retention took while a process may still remember them, so that no write-back takes them for lost.';
CREATE INDEX just_deleted_by_age ON wa_outbox.just_deleted (at);

CREATE TABLE wa_outbox.processes (
    id bigint PRIMARY KEY,
    seen_at timestamptz NOT NULL,
    works_the_queue boolean NOT NULL
) WITH (fillfactor = 20);
COMMENT ON TABLE wa_outbox.processes IS 'Each running process says here every second that it is alive.';
ALTER TABLE wa_outbox.leases ADD COLUMN process bigint;

-- Replies

-- Customers' messages to the sessions that have `replies`.
CREATE TABLE wa_outbox.received (
    id uuid PRIMARY KEY,
    received_at timestamptz NOT NULL,
    -- As the provider tells it, mostly in whole seconds.
    written_at timestamptz NOT NULL,
    session_id integer NOT NULL,
    session text COLLATE "C" NOT NULL,
    organization text COLLATE "C" NOT NULL,
    -- Of the organization, the number that was written to, and the provider's id.
    digest bytea NOT NULL UNIQUE,
    wa_message_id text NOT NULL,
    chat_jid text COLLATE "C" NOT NULL,
    -- The writer's. The first is the chat, except in a group.
    names text[] COLLATE "C" NOT NULL,
    sender text,
    name text,
    type text NOT NULL,
    text text,
    button_id text,
    media jsonb,
    location jsonb,
    -- The provider's id of the message that it quotes or taps.
    quotes text,
    in_reply_to uuid,
    -- Set while it is not published: the messages that it may answer, and whose calls have given no id yet.
    awaited uuid[]
);
CREATE INDEX received_by_chat ON wa_outbox.received (chat_jid, organization, id);
CREATE INDEX received_in_groups ON wa_outbox.received ((names[1]), organization, id) WHERE names[1] <> chat_jid;
CREATE INDEX received_by_organization ON wa_outbox.received (organization, id) WHERE awaited IS NULL;
CREATE INDEX received_by_session ON wa_outbox.received (session_id, id) WHERE awaited IS NULL;
CREATE INDEX received_by_message ON wa_outbox.received (in_reply_to) WHERE in_reply_to IS NOT NULL;
CREATE INDEX received_early ON wa_outbox.received (hashtext(chat_jid), id) WHERE awaited IS NOT NULL;

-- Public.
CREATE VIEW wa_outbox.replies AS
SELECT id, organization, session, sender, type, text, button_id, in_reply_to,
    quotes IS NOT NULL AND in_reply_to IS NOT NULL AS quoted, received_at, chat_jid, written_at
FROM wa_outbox.received
WHERE awaited IS NULL;

-- Two chat JIDs that a provider has given for one person, once in each direction. A pair may be here twice, since
-- a unique one would make transactions wait for each other.
CREATE TABLE wa_outbox.aliases (
    name text COLLATE "C" NOT NULL,
    organization text COLLATE "C" NOT NULL,
    other text COLLATE "C" NOT NULL,
    id uuid NOT NULL DEFAULT gen_random_uuid(),
    seen_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (name, organization, other, id)
);
CREATE INDEX aliases_by_age ON wa_outbox.aliases (seen_at);

COMMENT ON COLUMN wa_outbox.events.attempt IS
    'Without a message: 1 on a provider''s post that holds a stored reply, 2 on the reply''s own event, and 3 on an echo.';

-- As wa_outbox.identities had them. Posts about them are this organization's until another session has them.
ALTER TABLE wa_outbox.deleted_sessions ADD COLUMN sender text COLLATE "C", ADD COLUMN account text COLLATE "C";

-- Usage

ALTER TABLE wa_outbox.messages ADD COLUMN usage text COLLATE "C", ADD COLUMN held_claim bigint;
COMMENT ON COLUMN wa_outbox.messages.usage IS 'How it is counted in the usage. It names no person, and outlives an erasure.';
COMMENT ON COLUMN wa_outbox.messages.held_claim IS 'The claim whose call Meta answered by holding it for a quality check.';

-- Receipts only append here, so that none waits for another. The workers fold the rows into wa_outbox.usage_totals.
CREATE TABLE wa_outbox.usage_changes (
    seq bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    organization text COLLATE "C" NOT NULL,
    -- '' for none.
    batch text COLLATE "C" NOT NULL,
    -- As a message has it, and how many more messages count so, or fewer.
    usage text COLLATE "C" NOT NULL,
    messages integer NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000, vacuum_truncate = false);

-- The true count is this plus wa_outbox.usage_changes. Neither retention nor an erasure changes it.
CREATE TABLE wa_outbox.usage_totals (
    organization text COLLATE "C" NOT NULL,
    day date NOT NULL,
    session_id integer NOT NULL,
    batch text COLLATE "C" NOT NULL,
    -- '' if it is not known.
    country text COLLATE "C" NOT NULL,
    category text COLLATE "C" NOT NULL,
    sent bigint NOT NULL,
    delivered bigint NOT NULL,
    billable bigint NOT NULL,
    PRIMARY KEY (organization, day, session_id, batch, country, category)
) WITH (fillfactor = 70);

-- How a number is doing

-- Meta's latest word on the limit of a business account, and on its standing.
CREATE TABLE wa_outbox.account_news (
    organization text COLLATE "C" NOT NULL,
    -- Meta's id of the account or, for a session without waba_id, `session` and its id.
    account text COLLATE "C" NOT NULL,
    topic text NOT NULL CONSTRAINT known_topic CHECK (topic IN ('limit', 'standing')),
    at timestamptz NOT NULL,
    -- Null for no limit.
    recipients bigint,
    standing text,
    detail text,
    until timestamptz,
    PRIMARY KEY (organization, account, topic)
);

-- What a session has sent since the last receipt for one of its recent messages.
CREATE TABLE wa_outbox.silences (
    session_id integer PRIMARY KEY,
    has_had_receipts boolean NOT NULL,
    messages bigint NOT NULL,
    first_sent_at timestamptz,
    last_sent_at timestamptz
) WITH (fillfactor = 50);

-- How far each organization's events have been read for wa_outbox.silences.
CREATE TABLE wa_outbox.silence_sweeps (
    organization text COLLATE "C" PRIMARY KEY,
    last_seq bigint NOT NULL
) WITH (fillfactor = 50);

-- What a batch's report tells of the list that it came from

ALTER TABLE wa_outbox.batches ADD COLUMN headings text[] NOT NULL DEFAULT '{}';
COMMENT ON COLUMN wa_outbox.batches.headings IS 'Of the lists that were imported, in their order.';

CREATE TABLE wa_outbox.list_cells (
    message_id uuid PRIMARY KEY,
    cells jsonb NOT NULL
);
COMMENT ON TABLE wa_outbox.list_cells IS 'The row of a list that became a message, by heading. It goes with the message''s body.';

CREATE TABLE wa_outbox.skipped_rows (
    organization text COLLATE "C" NOT NULL,
    batch text COLLATE "C" NOT NULL,
    number bigint NOT NULL,
    chat_jid text COLLATE "C",
    reason text NOT NULL,
    problem text,
    cells jsonb NOT NULL,
    PRIMARY KEY (organization, batch, number)
);
COMMENT ON TABLE wa_outbox.skipped_rows IS 'The rows that a batch''s latest import left out.';
CREATE INDEX skipped_rows_by_chat ON wa_outbox.skipped_rows (organization, chat_jid);

-- Opt-outs

-- No column of wa_outbox.suppressions, since the last release has prepared statements that return all of those.
CREATE TABLE wa_outbox.own_opt_outs (
    organization text COLLATE "C" NOT NULL,
    chat_jid text COLLATE "C" NOT NULL,
    reason text NOT NULL,
    PRIMARY KEY (organization, chat_jid)
);
COMMENT ON TABLE wa_outbox.own_opt_outs IS 'How a customer had opted out, before an operator took the entry over.';

-- The functions that have changed, each as its file under src/store/ has it.
-- Those in plain SQL come after the ones that they call.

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

CREATE OR REPLACE FUNCTION wa_outbox.answered_message(reply wa_outbox.received, sessions integer[], chats text[])
RETURNS uuid LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF reply.quotes IS NULL THEN
        RETURN (
            SELECT id FROM wa_outbox.recent_messages(sessions, chats)
            WHERE status = 'sent' AND delivery IS DISTINCT FROM 'failed'
                AND (reply.awaited IS NULL OR sent_at <= reply.received_at OR id = ANY (reply.awaited))
            -- A post may come late, when there are newer messages that its writer had not seen.
            ORDER BY least(sent_at, reply.received_at) < reply.written_at + interval '3 seconds' DESC, sent_at DESC, id DESC
            LIMIT 1);
    END IF;
    RETURN coalesce((
        SELECT m.id FROM unnest(sessions) AS sender,
            LATERAL (SELECT message_id FROM wa_outbox.events WHERE lookup = hashtextextended(reply.quotes, sender) OFFSET 0) e,
            LATERAL (SELECT id, organization FROM wa_outbox.messages WHERE id = e.message_id LIMIT 1) m
        WHERE m.organization = reply.organization
        LIMIT 1
    ), (
        -- It may be of a session that had the number before.
        SELECT m.id FROM unnest(chats) AS chat, LATERAL (
            SELECT id, organization, wa_message_id FROM wa_outbox.messages
            WHERE chat_jid = ANY (ARRAY[chat]) ORDER BY chat_jid DESC, id DESC LIMIT 300) m
        WHERE m.organization = reply.organization AND m.wa_message_id = reply.quotes
        LIMIT 1));
END
$$;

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

CREATE OR REPLACE FUNCTION wa_outbox.beat(known bigint, expected timestamptz) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    era wa_outbox.era;
BEGIN
    PERFORM wa_outbox.prepare_transaction(), wa_outbox.require_era(known, true);
    SELECT * INTO era FROM wa_outbox.era WHERE is_current FOR UPDATE SKIP LOCKED;
    IF NOT FOUND THEN
        RETURN true;
    ELSIF wa_outbox.clock_step(era.beat_at, expected) IS NOT NULL
        OR wa_outbox.message_from_the_future(era.corrected_to) IS NOT NULL
    THEN
        RETURN false;
    END IF;
    UPDATE wa_outbox.era SET beats = beats + 1, beat_at = clock_timestamp(),
        -- Else a clock that is put back would meet it again.
        closed = CASE WHEN upper(closed) > clock_timestamp() OR wa_outbox.is_closed(closed) THEN closed ELSE 'empty' END
    WHERE is_current;
    RETURN true;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.begin_era(ended bigint, highest_event bigint, after_move interval, after_restart interval)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    previous wa_outbox.era;
    here record;
    has_moved boolean;
    opens_at timestamptz;
BEGIN
    PERFORM wa_outbox.prepare_transaction();
    INSERT INTO wa_outbox.era (id, server_run, origin, moved, beat_at, closed)
    VALUES (0, '', '', false, clock_timestamp(), 'empty') ON CONFLICT DO NOTHING;
    SELECT * INTO previous FROM wa_outbox.era WHERE is_current FOR UPDATE;
    IF previous.server_run = wa_outbox.server_run() AND previous.id IS DISTINCT FROM ended THEN
        RETURN;
    END IF;

    SELECT * INTO here FROM wa_outbox.lineage();
    has_moved := previous.id <> 0 AND (previous.server_run = wa_outbox.server_run()
        OR previous.origin <> here.origin OR (previous.timeline = here.timeline) IS NOT TRUE);
    opens_at := clock_timestamp() + CASE WHEN has_moved THEN after_move WHEN previous.id = 0 THEN '0' ELSE after_restart END;
    -- A restart does not cut short the pause after a failover.
    IF previous.closed @> clock_timestamp() THEN
        opens_at := greatest(opens_at, clock_timestamp() + (upper(previous.closed) - lower(previous.closed)));
    END IF;
    UPDATE wa_outbox.era SET id = hashtextextended(gen_random_uuid()::text, 0) | 1, server_run = wa_outbox.server_run(),
        origin = here.origin, timeline = here.timeline, moved = has_moved, previous_id = id, previous_beats = beats,
        closed = tstzrange(least(clock_timestamp(), opens_at), opens_at)
    WHERE is_current;

    PERFORM wa_outbox.skip_numbers(highest_event);
    IF previous.id <> 0 THEN
        -- A process may still know a session that was lost, and must not take another for it. A copy of the server's
        -- files looks like a restart.
        PERFORM setval('wa_outbox.sessions_id_seq', last_value + 1000) FROM wa_outbox.sessions_id_seq;
    END IF;
    -- Results that were kept through the outage are written before their leases are judged.
    UPDATE wa_outbox.leases SET until = opens_at + interval '2 s' WHERE until < opens_at + interval '2 s';
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.body_of_fallback(m wa_outbox.messages) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN jsonb_typeof(m.fallback -> 'body') = 'object'
        THEN nullif(jsonb_strip_nulls(m.fallback -> 'body') - '{fallback,to}'::text[], '{}')
            || jsonb_build_object('to', regexp_replace(m.chat_jid, '^([0-9]+)@s\.whatsapp\.net$', '+\1')) END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.cancel_messages(
    owner text, wanted_tag text, wanted_key text, wanted_id uuid, spared uuid[],
    after uuid DEFAULT '00000000-0000-0000-0000-000000000000', most integer DEFAULT NULL
) RETURNS TABLE (id uuid, status text, canceled boolean)
LANGUAGE plpgsql SET enable_seqscan = off SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    -- After a failover a row may say `queued` until its call is written back.
    can_promise CONSTANT boolean := NOT EXISTS (
        SELECT FROM wa_outbox.era e
        WHERE e.is_current AND (e.server_run <> wa_outbox.server_run() OR wa_outbox.is_closed(e.closed)));
    locked uuid[] := '{}';
    more uuid[];
BEGIN
    IF owner IS NULL THEN
        RAISE foreign_key_violation USING MESSAGE = 'wa_outbox: unknown session';
    ELSIF num_nonnulls(wanted_tag, wanted_key, wanted_id) <> 1 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'wa_outbox: cancel takes one of tag, idempotency_key and id';
    END IF;
    IF spared IS NOT NULL THEN
        -- A write and no advisory lock: a transaction whose snapshot cannot see its rival's message then fails.
        INSERT INTO wa_outbox.replaced_tags
        VALUES (hashtextextended(wanted_tag, hashtextextended(owner, 0)), clock_timestamp())
        ON CONFLICT (hash) DO UPDATE SET at = excluded.at;
    END IF;

    IF wanted_tag IS NOT NULL THEN
        more := ARRAY(
            SELECT t.id FROM (
                SELECT * FROM wa_outbox.messages t
                WHERE t.tag = wanted_tag AND t.organization = owner AND t.id > after OFFSET 0) t
            WHERE t.id <> ALL (coalesce(spared, '{}')) AND (t.status IN ('queued', 'sending')
                OR NOT t.cancel_asked AND coalesce(t.delivery, 'sent') IN ('sent', 'failed'))
            ORDER BY t.id LIMIT most);
    ELSE
        more := ARRAY(SELECT t.id FROM wa_outbox.messages t
            WHERE (t.id = wanted_id OR t.idempotency_key = wanted_key) AND t.organization = owner);
    END IF;
    -- A fallback may have fired while we waited for its original.
    WHILE more <> '{}' LOOP
        locked := locked || more;
        more := ARRAY(SELECT t.fallback_id FROM wa_outbox.messages t WHERE t.id = ANY (more) ORDER BY t.id FOR NO KEY UPDATE);
        more := ARRAY(SELECT unnest(array_remove(more, NULL)) EXCEPT SELECT unnest(locked));
    END LOOP;

    RETURN QUERY
    WITH found AS MATERIALIZED (
        SELECT t.id, t.status, t.cancel_asked, t.fallback_id,
            can_promise AND t.status = 'queued' AND NOT t.in_doubt AND t.earlier_ids IS NULL AS ends
        FROM wa_outbox.messages t WHERE t.id = ANY (locked)
    ), ended AS (
        UPDATE wa_outbox.messages t
        SET status = 'canceled', unsent = 'canceled', finished_at = clock_timestamp(), cancel_asked = true,
            revision = t.revision + 1, error_code = 'canceled', error_message = 'canceled before it was sent',
            provider_code = NULL
        WHERE t.id = ANY (ARRAY(SELECT f.id FROM found f WHERE f.ends))
    ), marked AS (
        UPDATE wa_outbox.messages t SET cancel_asked = true
        WHERE t.id = ANY (ARRAY(SELECT f.id FROM found f WHERE NOT f.ends AND NOT f.cancel_asked))
    ), noted AS (
        INSERT INTO wa_outbox.reviews (reason, message_id, due_at)
        SELECT CASE WHEN f.ends THEN 'canceled' ELSE 'marked' END, f.id, 'epoch' FROM found f
        WHERE f.ends OR NOT f.cancel_asked
    )
    SELECT f.id, CASE WHEN f.ends THEN 'canceled' ELSE f.status END, f.ends OR f.status = 'canceled' AND f.fallback_id IS NULL
    FROM found f
    WHERE wanted_tag IS NULL OR most IS NOT NULL OR f.status IN ('queued', 'sending')
    ORDER BY f.id;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.cancel(
    session text, tag text DEFAULT NULL, idempotency_key text DEFAULT NULL, id uuid DEFAULT NULL,
    replaced_by uuid DEFAULT NULL
) RETURNS TABLE (id uuid, status text, canceled boolean)
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT * FROM wa_outbox.cancel_messages(
        (SELECT organization FROM wa_outbox.sessions WHERE name = $1 AND strpos(name, '~') = 0),
        btrim($2, E' \t\r\n'), $3, $4, CASE WHEN $5 IS NOT NULL THEN ARRAY[$5] END)
$$;

CREATE OR REPLACE FUNCTION wa_outbox.chat_jid(body jsonb) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    given text := left(body ->> 'to', 400);
    written text;
    number text;
BEGIN
    IF ltrim(given, '+0123456789') = '' AND NOT body ? 'recipient_type' THEN
        RETURN ltrim(given, '+') || '@s.whatsapp.net';
    END IF;
    IF octet_length(given) > length(given) THEN
        -- Arabic, Persian, Devanagari, Bengali, Thai and full-width digits, by their zeros.
        SELECT translate(given, string_agg(chr(zero + digit), '' ORDER BY zero, digit), repeat('0123456789', 6))
        INTO given FROM unnest('{1632,1776,2406,2534,3664,65296}'::int[]) AS zero, generate_series(0, 9) AS digit;
    END IF;
    written := regexp_replace(coalesce(given, left(body ->> 'recipient', 400)), '^[^!-~]+|[^!-~]+$', '', 'g');
    number := regexp_replace(written, '^(tel|whatsapp):|(:[0-9]+)?@.*$', '', 'gi');
    RETURN CASE
        WHEN written ~* '@g\.us$' THEN left(written, -5) || '@g.us'
        WHEN lower(btrim(body ->> 'recipient_type')) = 'group' AND strpos(written, '@') = 0 THEN written || '@g.us'
        WHEN written ~ '^[A-Z]{2}\.' THEN written
        -- An extension; a sole dot or slash before the last digits; North America's national form.
        WHEN number ~ '[A-Za-z,;#*]' THEN NULL
        WHEN number ~ '^[^.]*[0-9] *\. *[0-9]{1,2}$|^[^/]*[0-9] */ *[0-9]{1,2}$|^\+?[0-9]{7,}\.0+$' THEN NULL
        WHEN given ~ '^[ (]*[0-9]{3}[ ).-]+[0-9]{3}[ .-]+[0-9]{4} *$' THEN NULL
        ELSE regexp_replace(number, '[^0-9]', '', 'g')
            || CASE WHEN written ~* '@lid$' THEN '@lid' ELSE '@s.whatsapp.net' END
    END;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.comparable(body jsonb) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_strip_nulls(wa_outbox.without_media(body))
        - '{sendAt,expiresAt,priority,metadata,batch,purpose,tag,replace,cancelOnReply,fallback,hours,zone}'::text[]
$$;

CREATE OR REPLACE FUNCTION wa_outbox.count_changed_batch_row() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    was text := wa_outbox.outcome(OLD.status, OLD.delivery);
    becomes text := wa_outbox.outcome(NEW.status, NEW.delivery);
    -- These codes, and `canceled` and `expired`, end a message without a call.
    ends_a_call boolean := OLD.status = 'sending' AND NEW.status IN ('sent', 'failed', 'unknown')
        AND coalesce(NEW.error_code, '') NOT IN (
            'validation_error', 'not_implemented', 'suppressed', 'not_allowed', 'capped', 'canceled', 'expired');
    failures integer := CASE
        WHEN becomes = 'failed' THEN ends_a_call::int
        -- A resend that is dropped makes its message undelivered again, which is no new failure.
        WHEN NEW.status = 'sent' AND was <> 'open' THEN (becomes = 'undelivered')::int - (was = 'undelivered')::int
        ELSE 0 END;
BEGIN
    IF (was, OLD.organization, OLD.batch, OLD.session_id, OLD.error_code, OLD.provider_code)
        IS DISTINCT FROM (becomes, NEW.organization, NEW.batch, NEW.session_id, NEW.error_code, NEW.provider_code)
    THEN
        INSERT INTO wa_outbox.batch_changes (organization, batch, session_id, outcome, error_code, provider_code,
            messages, example, ended_at, calls, failures)
        SELECT OLD.organization, OLD.batch, OLD.session_id, was, wa_outbox.tallied_code(was, OLD.error_code),
            wa_outbox.tallied_code(was, OLD.provider_code), -1, NULL, NULL, 0, 0
        WHERE OLD.batch IS NOT NULL
        UNION ALL
        SELECT NEW.organization, NEW.batch, NEW.session_id, becomes, wa_outbox.tallied_code(becomes, NEW.error_code),
            wa_outbox.tallied_code(becomes, NEW.provider_code), 1, NEW.id, NEW.finished_at, ends_a_call::int, failures
        WHERE NEW.batch IS NOT NULL;
    END IF;
    IF TG_OP = 'DELETE' THEN
        DELETE FROM wa_outbox.list_cells WHERE message_id = OLD.id;
    END IF;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER count_changed_batch_row
AFTER UPDATE OF finished_at, unsent, delivery, error_code, provider_code, batch, organization, session_id
ON wa_outbox.messages FOR EACH ROW
WHEN (CASE WHEN OLD.batch = NEW.batch THEN coalesce(OLD.finished_at, NEW.finished_at) IS NOT NULL
    ELSE coalesce(OLD.batch, NEW.batch) IS NOT NULL END)
EXECUTE FUNCTION wa_outbox.count_changed_batch_row();

CREATE OR REPLACE TRIGGER count_deleted_batch_row AFTER DELETE ON wa_outbox.messages
FOR EACH ROW WHEN (OLD.batch IS NOT NULL) EXECUTE FUNCTION wa_outbox.count_changed_batch_row();

CREATE OR REPLACE FUNCTION wa_outbox.count_no_batch_rows() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    TRUNCATE wa_outbox.batch_changes, wa_outbox.batch_tallies, wa_outbox.list_cells, wa_outbox.skipped_rows;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER count_no_batch_rows AFTER TRUNCATE ON wa_outbox.messages
FOR EACH STATEMENT EXECUTE FUNCTION wa_outbox.count_no_batch_rows();

CREATE OR REPLACE FUNCTION wa_outbox.delete_finished(
    candidates uuid[], cut_off timestamptz,
    OUT looked_at integer, OUT deleted integer, OUT refused integer, OUT cause text
) LANGUAGE plpgsql SET lock_timeout = '20ms' AS $$
DECLARE
    began CONSTANT timestamptz := clock_timestamp();
    of_unfinished_batches CONSTANT uuid[] := ARRAY(
        SELECT unnest(ids) FROM (
            SELECT organization, batch, array_agg(id) AS ids FROM wa_outbox.messages
            WHERE id = ANY (candidates) GROUP BY organization, batch) members
        WHERE batch IS NOT NULL
            AND (SELECT sum(messages) FROM wa_outbox.tallies_of(organization, batch) WHERE outcome = 'open') > 0);
    step uuid[];
    size integer := 1;
    seconds_a_row float8;
    gone integer;
    -- With more than 64 subtransactions that have written, every snapshot in the server would be slower.
    successes_left integer := 50;
BEGIN
    looked_at := 0;
    deleted := 0;
    refused := 0;
    -- A deferred foreign key, as Django makes them, would fail the commit instead.
    SET CONSTRAINTS ALL IMMEDIATE;
    WHILE looked_at < cardinality(candidates) AND successes_left > 0 AND clock_timestamp() < began + interval '0.5 s' LOOP
        step := candidates[looked_at + 1 : looked_at + size];
        BEGIN
            WITH messages AS (
                DELETE FROM wa_outbox.messages WHERE id = ANY (ARRAY(
                    SELECT id FROM wa_outbox.messages WHERE id = ANY (step) AND finished_at < cut_off
                        AND id <> ALL (of_unfinished_batches)
                    FOR UPDATE SKIP LOCKED))
                RETURNING id, session_id, wa_message_id, finished_at
            ), noted AS (
                INSERT INTO wa_outbox.just_deleted (hash)
                SELECT uuid_hash_extended(id, 0) FROM messages WHERE finished_at > now() - interval '1 hour'
                ON CONFLICT DO NOTHING
            ), events AS (
                DELETE FROM wa_outbox.events e USING messages m, wa_outbox.history(m.id, m.session_id, m.wa_message_id) h
                WHERE e.organization = ANY (ARRAY[h.organization]) AND e.seq = ANY (ARRAY[h.seq])
            )
            SELECT count(*) INTO gone FROM messages;
            looked_at := looked_at + cardinality(step);
            deleted := deleted + gone;
            successes_left := successes_left - 1;
            seconds_a_row := greatest(extract(epoch FROM clock_timestamp() - began) / looked_at, 1e-6);
            size := greatest(least(size * 4, floor(0.5 / seconds_a_row)), 1);
        EXCEPTION WHEN query_canceled OR OTHERS THEN
            IF size = 1 THEN
                looked_at := looked_at + 1;
                refused := refused + 1;
                cause := SQLERRM;
            END IF;
            size := greatest(size / 8, 1);
            EXIT WHEN SQLSTATE = '57014';
        END;
    END LOOP;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.drop_event_of_reply() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM wa_outbox.events
    WHERE lookup = hashtextextended('reply ' || OLD.id, OLD.session_id) AND payload ->> 'id' = OLD.id::text;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER drop_event_of_reply AFTER DELETE ON wa_outbox.received
FOR EACH ROW EXECUTE FUNCTION wa_outbox.drop_event_of_reply();

CREATE OR REPLACE FUNCTION wa_outbox.enqueue(
    session text, body jsonb, idempotency_key text DEFAULT NULL, send_at timestamptz DEFAULT NULL,
    expires_at timestamptz DEFAULT NULL, priority text DEFAULT 'normal', metadata jsonb DEFAULT NULL,
    batch text DEFAULT NULL, purpose text DEFAULT NULL, tag text DEFAULT NULL, replace boolean DEFAULT false,
    traceparent text DEFAULT NULL, cancel_on_reply boolean DEFAULT NULL, fallback jsonb DEFAULT NULL,
    hours text DEFAULT NULL, zone text DEFAULT NULL,
    OUT id uuid, OUT status text, OUT replayed boolean, OUT mismatch boolean
) LANGUAGE plpgsql AS $$
DECLARE
    has_tag CONSTANT boolean := btrim(tag, E' \t\r\n') <> '';
BEGIN
    IF enqueue.replace AND has_tag IS NOT TRUE THEN
        -- No tag can hold this, so the row is stored with its mistake, and the transaction goes on.
        tag := chr(1);
    END IF;
    -- A second pass is needed only if retention deletes the key's first message between the two statements.
    FOR pass IN 1..3 LOOP
        -- Naming a column takes a grant on it, which a role that does not use it may lack.
        IF num_nonnulls(tag, traceparent, cancel_on_reply, fallback, hours, zone) > 0 THEN
            INSERT INTO wa_outbox.messages AS m (session, body, idempotency_key, send_at, expires_at, priority, metadata,
                batch, purpose, tag, traceparent, cancel_on_reply, fallback, hours, zone)
            VALUES (enqueue.session, enqueue.body, enqueue.idempotency_key, enqueue.send_at, enqueue.expires_at,
                enqueue.priority, enqueue.metadata, enqueue.batch, enqueue.purpose, enqueue.tag, enqueue.traceparent,
                enqueue.cancel_on_reply, enqueue.fallback, enqueue.hours, enqueue.zone)
            ON CONFLICT ON CONSTRAINT one_message_per_key DO NOTHING
            RETURNING m.id, m.status, false, false INTO id, status, replayed, mismatch;
        ELSIF enqueue.batch IS NULL AND enqueue.purpose IS NULL THEN
            INSERT INTO wa_outbox.messages AS m (session, body, idempotency_key, send_at, expires_at, priority, metadata)
            VALUES (enqueue.session, enqueue.body, enqueue.idempotency_key, enqueue.send_at, enqueue.expires_at,
                enqueue.priority, enqueue.metadata)
            ON CONFLICT ON CONSTRAINT one_message_per_key DO NOTHING
            RETURNING m.id, m.status, false, false INTO id, status, replayed, mismatch;
        ELSE
            INSERT INTO wa_outbox.messages AS m
                (session, body, idempotency_key, send_at, expires_at, priority, metadata, batch, purpose)
            VALUES (enqueue.session, enqueue.body, enqueue.idempotency_key, enqueue.send_at, enqueue.expires_at,
                enqueue.priority, enqueue.metadata, enqueue.batch, enqueue.purpose)
            ON CONFLICT ON CONSTRAINT one_message_per_key DO NOTHING
            RETURNING m.id, m.status, false, false INTO id, status, replayed, mismatch;
        END IF;
        IF FOUND THEN
            IF enqueue.replace AND has_tag THEN
                PERFORM wa_outbox.cancel(enqueue.session, enqueue.tag, replaced_by => enqueue.id);
            END IF;
            RETURN;
        END IF;
        SELECT m.id, m.status, true,
            enqueue.session <> ALL (m.moved_from || m.session) OR NOT wa_outbox.same_body(m.body, enqueue.body)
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

CREATE OR REPLACE FUNCTION wa_outbox.enqueue_without_tag(
    session text, body jsonb, idempotency_key text DEFAULT NULL, send_at timestamptz DEFAULT NULL,
    expires_at timestamptz DEFAULT NULL, priority text DEFAULT 'normal', metadata jsonb DEFAULT NULL,
    batch text DEFAULT NULL, purpose text DEFAULT NULL,
    OUT id uuid, OUT status text, OUT replayed boolean, OUT mismatch boolean
) LANGUAGE sql AS $$
    SELECT * FROM wa_outbox.enqueue(session, body, idempotency_key, send_at, expires_at, priority, metadata, batch, purpose)
$$;

CREATE OR REPLACE FUNCTION wa_outbox.erase_messages(message_ids uuid[]) RETURNS integer LANGUAGE plpgsql AS $$
DECLARE
    m record;
    lookups bigint[];
    words text[];
    erased integer := 0;
BEGIN
    FOR m IN
        SELECT id, session_id, chat_jid, wa_message_id, earlier_ids, wa_outbox.is_erased(body) AS was_erased
        FROM wa_outbox.messages WHERE id = ANY (message_ids) FOR NO KEY UPDATE SKIP LOCKED
    LOOP
        lookups := ARRAY(
            SELECT hashtextextended(given, m.session_id) FROM unnest(m.earlier_ids || m.wa_message_id) AS given
            WHERE given IS NOT NULL);
        WITH history AS MATERIALIZED (
            SELECT ctid AS address, lookup, error_message FROM wa_outbox.events
            WHERE message_id = m.id AND (status IS DISTINCT FROM 'sent' OR lookup IS NULL)
            UNION ALL
            SELECT ctid, lookup, error_message FROM wa_outbox.events
            WHERE lookup = ANY (lookups) AND message_id = m.id AND status = 'sent'
        ), cleared AS (
            UPDATE wa_outbox.events SET lookup = NULL, error_message = NULL
            WHERE ctid = ANY (ARRAY(SELECT address FROM history WHERE lookup IS NOT NULL OR error_message IS NOT NULL))
        )
        SELECT lookups || array_agg(lookup) FILTER (WHERE lookup IS NOT NULL), array_agg(error_message)
        INTO lookups, words FROM history;

        INSERT INTO wa_outbox.erased_ids (lookup) SELECT unnest(lookups) ON CONFLICT DO NOTHING;
        DELETE FROM wa_outbox.kept_files WHERE message_id = m.id;
        DELETE FROM wa_outbox.list_cells WHERE message_id = m.id;
        UPDATE wa_outbox.gates SET hold_reason = 'the provider''s words were about a person, and are erased'
        WHERE session_id = m.session_id AND (strpos(hold_reason, split_part(m.chat_jid, '@', 1)) > 0
            OR EXISTS (SELECT FROM unnest(words) AS said WHERE said <> '' AND strpos(hold_reason, said) > 0));
        UPDATE wa_outbox.messages
        SET body = '{"bodyDropped": "erased"}', slim_body = NULL, weight = 0, metadata = NULL, template = NULL,
            pricing = NULL, wa_message_id = NULL, earlier_ids = NULL, error_message = NULL,
            tag = NULL, traceparent = NULL, hours = NULL, zone = NULL, fallback = NULL,
            chat_jid = CASE WHEN status IN ('queued', 'sending') THEN chat_jid END,
            -- So that resend_unknown_after does not keep trying.
            resent = resent OR status = 'unknown'
        WHERE id = m.id;
        erased := erased + (NOT m.was_erased)::integer;
    END LOOP;
    RETURN erased;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.event_name(message_id uuid, attempt integer) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN message_id IS NOT NULL THEN 'message.status' WHEN attempt = 2 THEN 'message.received' ELSE 'provider.event' END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.extras_of(m wa_outbox.messages) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN num_nonnulls(m.tag, m.traceparent, m.cancel_on_reply, m.hours, m.zone, m.fallback, m.fallback_of) > 0
        THEN jsonb_strip_nulls(jsonb_build_object('tag', m.tag, 'traceparent', m.traceparent,
            'cancel_on_reply', m.cancel_on_reply, 'hours', m.hours, 'zone', m.zone, 'fallback', m.fallback,
            'fallback_of', m.fallback_of))::text END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.fault_of_fallback(fallback jsonb, organization text) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    path text := 'fallback';
BEGIN
    IF wa_outbox.too_deep(fallback) OR octet_length(fallback::text) > 65536 AND wa_outbox.compact_size(fallback) > 65536 THEN
        RETURN 'fallback: is larger than 64 KiB, or nested more than 32 levels deep';
    END IF;
    WHILE fallback IS NOT NULL LOOP
        IF btrim(fallback ->> 'session', E' \t\r\n') <> '' AND NOT EXISTS (
            SELECT FROM wa_outbox.sessions s
            WHERE s.name = btrim(fallback ->> 'session', E' \t\r\n') AND strpos(s.name, '~') = 0
                AND s.organization = fault_of_fallback.organization)
        THEN
            RETURN path || '.session: is no session of this organization';
        END IF;
        fallback := fallback #> '{body,fallback}';
        path := path || '.body.fallback';
    END LOOP;
    RETURN NULL;
END
$$;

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

CREATE OR REPLACE FUNCTION wa_outbox.has_live_worker() RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT EXISTS (SELECT FROM wa_outbox.processes WHERE works_the_queue AND seen_at > now() - interval '5 s')
$$;

CREATE OR REPLACE FUNCTION wa_outbox.has_replied(organization text, session_id integer, chat_jid text, since timestamptz)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM wa_outbox.latest_replies(organization, session_id, chat_jid)
        WHERE since < wa_outbox.written_by(written_at, received_at));
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.hear_wish(asker text, given_names text[], stop boolean, how text, given_at timestamptz)
RETURNS SETOF wa_outbox.suppressions LANGUAGE plpgsql AS $$
DECLARE
    -- A time far ahead would outrank everything that the customer says until then.
    asked_at timestamptz := date_trunc('second', CASE WHEN given_at < now() + interval '1 day' THEN given_at ELSE now() END);
    all_names text[] := wa_outbox.names_of_person(asker, given_names);
BEGIN
    IF EXISTS (SELECT FROM wa_outbox.suppressions
        WHERE organization = asker AND chat_jid = ANY (all_names) AND heard_at > asked_at)
    THEN
        RETURN;
    END IF;
    RETURN QUERY
    INSERT INTO wa_outbox.suppressions AS old (organization, chat_jid, scope, reason, since, heard_at, names)
    SELECT asker, name, CASE WHEN stop THEN 'marketing' END, how, asked_at, asked_at, all_names
    FROM unnest(all_names) AS name ORDER BY name
    ON CONFLICT (organization, chat_jid) DO UPDATE SET
        heard_at = asked_at, names = all_names, changed_at = now(),
        (scope, reason, since) = (
            SELECT old.scope, old.reason, old.since WHERE old.scope IS NOT NULL AND (stop OR old.reason IN ('operator', 'import'))
            UNION ALL
            SELECT excluded.scope, excluded.reason, excluded.since
            WHERE old.scope IS NULL OR NOT (stop OR old.reason IN ('operator', 'import')))
    -- Within one second the later arrival counts. Meta's preferences come in any order, so there a stop does.
    WHERE old.heard_at IS NULL OR old.heard_at < asked_at
        OR old.heard_at = asked_at AND (stop OR how <> 'user_preferences' OR old.reason <> 'user_preferences')
    RETURNING old.*;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.id_of_fallback(m wa_outbox.messages) RETURNS uuid LANGUAGE sql VOLATILE AS $$
    SELECT (left(wa_outbox.id_at(greatest(m.created_at, m.send_at) + interval '1 microsecond')::text, 19)
        || '8' || left(encode(sha256(uuid_send(m.id)), 'hex'), 15))::uuid
$$;

CREATE OR REPLACE FUNCTION wa_outbox.is_answered_nudge(m wa_outbox.messages) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN m.cancel_on_reply THEN wa_outbox.has_replied(m.organization, m.session_id, m.chat_jid, m.created_at) ELSE false END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.is_behind_early_reply(reply wa_outbox.received) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM (
            SELECT id, chat_jid, organization FROM wa_outbox.received
            WHERE hashtext(chat_jid) = hashtext(reply.chat_jid) AND awaited IS NOT NULL
            OFFSET 0) early
        WHERE id < reply.id AND chat_jid = reply.chat_jid AND organization = reply.organization);
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.is_closed(closed tstzrange) RETURNS boolean LANGUAGE sql AS $$
    SELECT closed @> clock_timestamp() OR NOT isempty(closed) AND EXISTS (
        SELECT FROM pg_locks WHERE locktype = 'advisory' AND (classid, objid, objsubid) = ('wa_outbox.era'::regclass, 0, 2)
            AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))
$$;

CREATE OR REPLACE FUNCTION wa_outbox.is_erased_echo(echo jsonb, addressed integer) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    given CONSTANT text := coalesce(
        echo #>> '{data,key,id}', echo #>> '{payload,waMessageId}',
        regexp_replace(echo #>> '{payload,id}', '^true_[^_]*_([^_]*).*$', '\1'));
BEGIN
    RETURN EXISTS (SELECT FROM wa_outbox.erased_ids WHERE lookup = ANY (ARRAY(
        SELECT hashtextextended(given, session) FROM unnest(wa_outbox.sessions_on_number(addressed)) AS session)));
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.is_marketing(m wa_outbox.messages) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT coalesce(m.purpose = 'marketing', CASE WHEN m.template IS NOT NULL
        THEN wa_outbox.template_category(m.session_id, m.organization, m.template) = 'MARKETING' END, m.batch IS NOT NULL)
$$;

CREATE OR REPLACE FUNCTION wa_outbox.is_suppressed(
    organization text, session_id integer, chat_jid text, purpose text, template text, batch text
) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    opted_out_of text;
BEGIN
    SELECT min(least(s.scope, (
        SELECT min(linked.scope) FROM wa_outbox.suppressions linked
        WHERE linked.organization = s.organization AND linked.chat_jid = ANY (s.names)
    ))) INTO opted_out_of
    FROM wa_outbox.suppressions s
    WHERE s.organization = is_suppressed.organization
        AND s.chat_jid = ANY (ARRAY[is_suppressed.chat_jid, wa_outbox.other_spelling(is_suppressed.chat_jid)]);
    IF opted_out_of IS DISTINCT FROM 'marketing' THEN
        RETURN opted_out_of IS NOT NULL;
    END IF;
    RETURN coalesce(
        purpose = 'marketing', wa_outbox.template_category(session_id, organization, template) = 'MARKETING',
        batch IS NOT NULL);
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.keep_names(reply wa_outbox.received) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    person CONSTANT text[] := wa_outbox.names_of_person(reply.organization, reply.names);
BEGIN
    UPDATE wa_outbox.aliases SET seen_at = reply.received_at WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM wa_outbox.aliases
        WHERE name = ANY (person) AND organization = reply.organization AND other = ANY (person)
            -- As a difference, so that no plan reads the index by age.
            AND reply.received_at - seen_at > '0 s'
        FOR UPDATE SKIP LOCKED));
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.latest_replies(owner text, addressed integer, chat text)
RETURNS TABLE (written_at timestamptz, received_at timestamptz) LANGUAGE plpgsql STABLE AS $$
DECLARE
    sessions CONSTANT integer[] := wa_outbox.sessions_on_number(addressed);
BEGIN
    RETURN QUERY
    SELECT newest.* FROM unnest(wa_outbox.names_of_chat(owner, chat)) AS jid, LATERAL (
        SELECT r.written_at, r.received_at FROM wa_outbox.received r
        WHERE chat_jid = ANY (ARRAY[jid]) AND organization = owner AND session_id + 0 = ANY (sessions)
        ORDER BY chat_jid DESC, id DESC LIMIT 100) newest;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.learn_from_quote(reply wa_outbox.received) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF reply.quotes IS NOT NULL AND reply.sender IS NULL AND reply.chat_jid = reply.names[1] THEN
        PERFORM wa_outbox.link_names(reply.organization, reply.names || chat_jid)
        FROM wa_outbox.messages WHERE id = reply.in_reply_to AND NOT wa_outbox.is_erased(body);
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.link_names(owner text, given text[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    person CONSTANT text[] := ARRAY(SELECT DISTINCT jid FROM unnest(given) AS jid WHERE jid NOT LIKE '%@g.us' LIMIT 8);
BEGIN
    IF cardinality(person) < 2 THEN
        RETURN;
    END IF;
    UPDATE wa_outbox.aliases SET seen_at = now() WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM wa_outbox.aliases
        WHERE name = ANY (person) AND organization = owner AND other = ANY (person) AND now() - seen_at > '1 minute'
        FOR UPDATE SKIP LOCKED));
    INSERT INTO wa_outbox.aliases (name, organization, other)
    SELECT one, owner, another FROM unnest(person) AS one, unnest(person) AS another
    WHERE one <> another
        AND (SELECT true FROM wa_outbox.aliases WHERE name = one AND organization = owner AND other = another LIMIT 1) IS NULL;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.names_of_person(organization text, given text[]) RETURNS text[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
    spelled text[] := array_remove(given || ARRAY(SELECT wa_outbox.other_spelling(name) FROM unnest(given) AS name), NULL);
    known text[] := spelled;
    linked text[] := spelled;
BEGIN
    -- Two steps lead from a number by way of a user id to the id that has replaced it.
    FOR step IN 1..2 LOOP
        linked := ARRAY(
            SELECT DISTINCT spelling FROM wa_outbox.aliases a, unnest(ARRAY[other, wa_outbox.other_spelling(other)]) AS spelling
            WHERE a.name = ANY (linked) AND a.organization = names_of_person.organization AND spelling <> ALL (known)
            LIMIT 16);
        EXIT WHEN linked = '{}';
        known := known || linked;
    END LOOP;
    RETURN ARRAY(
        SELECT name FROM (
            SELECT unnest(spelled), 0
            UNION ALL
            SELECT unnest(known), 1
            UNION ALL
            SELECT unnest(s.names), 1 FROM wa_outbox.suppressions s
            WHERE s.organization = names_of_person.organization AND s.chat_jid = ANY (known)
        ) AS found (name, rank)
        WHERE name IS NOT NULL
        GROUP BY name ORDER BY min(rank), name LIMIT 16);
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.names_of_chat(organization text, chat_jid text) RETURNS text[]
LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN chat_jid LIKE '%@g.us' THEN ARRAY[chat_jid] ELSE wa_outbox.names_of_person(organization, ARRAY[chat_jid]) END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.note_alive(process bigint, is_worker boolean, silence interval) RETURNS bigint[]
LANGUAGE plpgsql AS $$
BEGIN
    -- A beat that is lost does no harm, and must not wait for a disk or a standby.
    PERFORM set_config('synchronous_commit', 'off', true);
    INSERT INTO wa_outbox.processes VALUES (process, clock_timestamp(), is_worker)
    ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at;
    RETURN ARRAY(SELECT id FROM wa_outbox.processes WHERE CASE
        WHEN clock_timestamp() - seen_at NOT BETWEEN -silence AND silence THEN pg_try_advisory_xact_lock(id) END);
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.other_spelling(jid text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE
        WHEN jid NOT LIKE '5%@s.whatsapp.net' THEN NULL
        WHEN jid ~ '^55[0-9]{2}[6-9][0-9]{7}@' THEN overlay(jid PLACING '9' FROM 5 FOR 0)
        WHEN jid ~ '^55[0-9]{2}9[6-9][0-9]{7}@' THEN overlay(jid PLACING '' FROM 5 FOR 1)
        WHEN jid ~ '^52[0-9]{10}@' THEN overlay(jid PLACING '1' FROM 3 FOR 0)
        WHEN jid ~ '^54[0-9]{10}@' THEN overlay(jid PLACING '9' FROM 3 FOR 0)
        WHEN jid ~ '^(521|549)[0-9]{10}@' THEN overlay(jid PLACING '' FROM 3 FOR 1)
    END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.pull_back_times(step interval, moment timestamptz) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    -- A row must not be passed by one that was queued after it, so it takes the earliest time of those behind it.
    -- Only a row that waits for its `send_at` keeps a time that lies ahead. The next scan parks what has to wait.
    WITH waiting AS (
        SELECT q.message_id, q.line, q.seq, q.since, q.started, m.send_at,
            (m.send_at > moment) IS TRUE AS is_early, (m.send_at = q.since) IS TRUE AS is_scheduled
        FROM wa_outbox.queue q JOIN wa_outbox.messages m ON m.id = q.message_id
        WHERE q.waits_for IS NULL
    ), corrected AS (
        SELECT message_id, is_early, CASE WHEN is_early THEN send_at WHEN is_scheduled THEN since ELSE least(since, moment,
            min(since) FILTER (WHERE NOT (is_early OR is_scheduled OR started)) OVER (PARTITION BY line ORDER BY seq DESC))
            END AS since
        FROM waiting
    )
    UPDATE wa_outbox.queue q SET since = c.since, started = q.started AND NOT c.is_early, parked = false,
        due_at = CASE WHEN q.due_at = q.since THEN c.since ELSE greatest(q.due_at - step, c.since) END
    FROM corrected c
    WHERE q.message_id = c.message_id AND (q.since <> c.since OR q.due_at > greatest(q.since, moment) OR q.started AND c.is_early);

    UPDATE wa_outbox.queue SET waited_since = least(waited_since, moment) WHERE waited_since > moment;
    UPDATE wa_outbox.messages SET due_since = moment
    WHERE id = ANY (ARRAY(SELECT unnest(message_ids) FROM wa_outbox.leases)) AND coalesce(due_since, created_at) > moment;
    UPDATE wa_outbox.topics SET closed_from = moment WHERE closed_from > moment AND reason <> 'batch_hours';
    UPDATE wa_outbox.topics SET opened_at = moment WHERE opened_at > moment;
    UPDATE wa_outbox.recipients SET last_at = moment WHERE last_at > moment;
    UPDATE wa_outbox.early_receipts SET received_at = moment WHERE received_at > moment;
    UPDATE wa_outbox.suppressions SET changed_at = moment, since = least(since, moment),
        heard_at = CASE WHEN heard_at > moment THEN date_trunc('second', moment) ELSE heard_at END
    WHERE changed_at > moment;
    UPDATE wa_outbox.catalogs SET due_at = due_at - step;
    -- A fallback's timer that this brings too early is set anew.
    UPDATE wa_outbox.reviews SET due_at = moment WHERE due_at > moment;
    -- Sending hours are worked out anew.
    UPDATE wa_outbox.batches SET resumed_at = least(resumed_at, moment), cancel_due_at = cancel_due_at - step,
        hours_due_at = CASE WHEN hours_due_at IS NOT NULL THEN moment END,
        weekly_due_at = CASE WHEN weekly_due_at IS NOT NULL THEN moment END
    WHERE resumed_at > moment OR cancel_due_at IS NOT NULL OR hours_due_at IS NOT NULL OR weekly_due_at IS NOT NULL;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.purpose_elsewhere(m wa_outbox.messages) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN wa_outbox.is_marketing(m) THEN 'marketing' WHEN m.batch IS NOT NULL THEN 'transactional' ELSE m.purpose END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.queue_new_rows() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    moment timestamptz := clock_timestamp();
    lanes record;
    has_queued boolean;
    has_batches boolean;
    needs_reviews boolean;
BEGIN
    SELECT bool_or(status = 'queued'), bool_or(batch IS NOT NULL), bool_or(send_at > moment OR fallback ? 'after')
    INTO has_queued, has_batches, needs_reviews FROM inserted;
    IF needs_reviews THEN
        INSERT INTO wa_outbox.reviews (reason, message_id, due_at)
        SELECT 'fallback', id, greatest(send_at, moment) FROM inserted WHERE fallback ? 'after'
        UNION ALL
        -- The server has checked those that it stores.
        SELECT 'check', id, moment FROM inserted
        WHERE send_at > moment AND current_setting('wa_outbox.is_checked', true) IS DISTINCT FROM 'on';
    END IF;
    IF has_batches THEN
        INSERT INTO wa_outbox.batch_changes (organization, batch, session_id, outcome, error_code, provider_code, messages)
        SELECT organization, batch, session_id, outcome, wa_outbox.tallied_code(outcome, error_code),
            wa_outbox.tallied_code(outcome, provider_code), count(*)
        FROM inserted, wa_outbox.outcome(status, delivery) AS outcome
        WHERE batch IS NOT NULL
        GROUP BY 1, 2, 3, 4, 5, 6;
    END IF;
    -- Sync sends are `sending` from the start.
    IF has_queued IS NOT TRUE THEN
        RETURN NULL;
    END IF;
    FOR lanes IN
        WITH queued AS (
            INSERT INTO wa_outbox.queue
                (message_id, line, since, due_at, expires_at, session_id, weight, lane, batch, template, recipient, parked)
            SELECT id, line, since, since, expires_at, session_id, weight, wa_outbox.fresh_lane(priority),
                wa_outbox.batch_topic(organization, batch),
                CASE WHEN batch IS NULL THEN wa_outbox.outside_batches(wa_outbox.template_topic(session_id, template))
                    ELSE wa_outbox.template_topic(session_id, template) END,
                CASE WHEN template IS NOT NULL THEN wa_outbox.recipient_hash(chat_jid) END,
                -- A row that follows one of its own line commits with it, so it can wait for it from the start.
                CASE WHEN lag(line) OVER () = line AND lag(since) OVER () <= since
                    THEN (SELECT ordered FROM wa_outbox.sessions s WHERE s.id = session_id) ELSE false END
            FROM (
                SELECT id, wa_outbox.line(session_id, priority, chat_jid, id), greatest(send_at, moment) AS since,
                    expires_at, session_id, weight, priority, organization, batch, template, chat_jid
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

CREATE OR REPLACE TRIGGER queue_new_rows AFTER INSERT ON wa_outbox.messages
REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION wa_outbox.queue_new_rows();

CREATE OR REPLACE FUNCTION wa_outbox.recent_messages(sessions integer[], chats text[])
RETURNS TABLE (id uuid, status text, delivery text, in_doubt boolean, sent_at timestamptz) LANGUAGE sql STABLE AS $$
    SELECT called.* FROM unnest(chats) AS chat, LATERAL (
        SELECT id, status, delivery, in_doubt, sent_at FROM (
            SELECT id, session_id, claim, status, delivery, in_doubt, sent_at FROM wa_outbox.messages
            WHERE chat_jid = ANY (ARRAY[chat]) ORDER BY chat_jid DESC, id DESC LIMIT 10000) newest
        WHERE session_id = ANY (sessions) AND claim IS NOT NULL
        LIMIT 300) called
$$;

CREATE OR REPLACE FUNCTION wa_outbox.refuse_move() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE object_not_in_prerequisite_state
    USING MESSAGE = format(
            'wa_outbox: the id, session, priority, chat, batch and send_at of a %s message cannot change', OLD.status),
        HINT = 'Cancel the message and insert a new one.';
END
$$;

CREATE OR REPLACE TRIGGER refuse_move
AFTER UPDATE OF id, session_id, session, organization, priority, chat_jid, batch, send_at
ON wa_outbox.messages FOR EACH ROW
WHEN (OLD.status IN ('queued', 'sending') AND NEW.status IN ('queued', 'sending')
    AND (OLD.moved_from, OLD.revision) IS NOT DISTINCT FROM (NEW.moved_from, NEW.revision)
    AND (OLD.id, OLD.session_id, OLD.session, OLD.organization, OLD.priority, OLD.chat_jid, OLD.batch, OLD.send_at)
    IS DISTINCT FROM
    (NEW.id, NEW.session_id, NEW.session, NEW.organization, NEW.priority, NEW.chat_jid, NEW.batch, NEW.send_at))
EXECUTE FUNCTION wa_outbox.refuse_move();

CREATE OR REPLACE FUNCTION wa_outbox.release_leases(ids uuid[], fences bigint[]) RETURNS boolean
LANGUAGE plpgsql STRICT AS $$
BEGIN
    WITH released AS MATERIALIZED (
        SELECT lease.ctid AS address, rest.*
        FROM wa_outbox.leases lease, LATERAL (
            SELECT array_agg(id) AS message_ids, array_agg(line) AS lines
            FROM (SELECT unnest(lease.message_ids) AS id, unnest(lease.lines) AS line) AS calls
            WHERE id NOT IN (SELECT unnest(ids))
        ) rest
        WHERE fence = ANY (fences) AND cardinality(rest.lines) IS DISTINCT FROM cardinality(lease.lines)
    ), ended AS (
        DELETE FROM wa_outbox.leases WHERE ctid = ANY (ARRAY(SELECT address FROM released WHERE lines IS NULL))
    )
    UPDATE wa_outbox.leases lease SET message_ids = released.message_ids, lines = released.lines
    FROM released
    WHERE lease.ctid = address AND released.lines IS NOT NULL;
    RETURN true;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.require_era(known bigint, is_write_back boolean DEFAULT false) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    era wa_outbox.era;
BEGIN
    SELECT * INTO era FROM wa_outbox.era WHERE is_current;
    IF NOT isempty(era.closed) AND NOT is_write_back AND wa_outbox.is_closed(era.closed)
        OR known IS NOT NULL AND (era.id, era.server_run) IS DISTINCT FROM (known, wa_outbox.server_run())
    THEN
        RAISE lock_not_available USING MESSAGE = 'it has just restarted or failed over, and what it lost is written back first';
    ELSIF known IS NOT NULL AND clock_timestamp() - era.beat_at NOT BETWEEN interval '-1 s' AND interval '1 min'
        AND NOT is_write_back
    THEN
        RAISE lock_not_available USING MESSAGE = 'its clock may have been set, and the stored times are corrected first';
    END IF;
    RETURN true;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.session_of_fallback(m wa_outbox.messages) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT s.name FROM wa_outbox.sessions s
    WHERE s.name = coalesce(nullif(btrim(m.fallback ->> 'session', E' \t\r\n'), ''), m.session)
        AND s.organization = m.organization
$$;

CREATE OR REPLACE FUNCTION wa_outbox.session_of_receipt(addressed integer, wa_message_id text, outbox_id uuid)
RETURNS integer LANGUAGE plpgsql STABLE AS $$
DECLARE
    sessions integer[] := wa_outbox.sessions_on_number(addressed);
BEGIN
    RETURN coalesce(
        (SELECT session FROM unnest(sessions) AS session
        WHERE (SELECT true FROM wa_outbox.events WHERE lookup = hashtextextended(wa_message_id, session) LIMIT 1)
        LIMIT 1),
        (SELECT session_id FROM wa_outbox.messages WHERE id = outbox_id AND session_id + 0 = ANY (sessions)));
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.sessions_on_number(addressed integer) RETURNS integer[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN addressed || ARRAY(
        SELECT session_id FROM wa_outbox.identities
        WHERE sender = (SELECT sender FROM wa_outbox.identities WHERE session_id = addressed) AND session_id <> addressed
            AND (SELECT organization FROM wa_outbox.sessions WHERE id = session_id)
                = (SELECT organization FROM wa_outbox.sessions WHERE id = addressed)
        ORDER BY session_id);
END
$$;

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

CREATE OR REPLACE FUNCTION wa_outbox.skip_erased_receipt() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM FROM wa_outbox.erased_ids WHERE lookup = ANY (ARRAY(
        SELECT hashtextextended(NEW.wa_message_id, session)
        FROM unnest(wa_outbox.sessions_on_number(NEW.session_id)) AS session));
    RETURN CASE WHEN NOT FOUND THEN NEW END;
END
$$;

CREATE OR REPLACE TRIGGER skip_erased_receipt BEFORE INSERT ON wa_outbox.early_receipts
FOR EACH ROW EXECUTE FUNCTION wa_outbox.skip_erased_receipt();

CREATE OR REPLACE FUNCTION wa_outbox.stopped_receipts() RETURNS SETOF wa_outbox.silences LANGUAGE sql STABLE AS $$
    SELECT * FROM wa_outbox.silences s
    WHERE messages >= 5 AND first_sent_at < now() - interval '10 minutes' AND last_sent_at > now() - interval '1 day'
        AND (has_had_receipts OR (SELECT secret_mark IS NOT NULL FROM wa_outbox.identities i WHERE i.session_id = s.session_id))
$$;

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

CREATE OR REPLACE FUNCTION wa_outbox.takes_status(message_id uuid, wanted text, code text) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    calls integer := (wanted = 'sending')::integer;
BEGIN
    UPDATE wa_outbox.messages
    SET status = wanted, attempts = attempts + calls, tries = tries + calls, revision = revision + 1,
        error_code = CASE WHEN wanted = 'sending' THEN error_code ELSE code END,
        error_message = CASE WHEN wanted = 'sending' THEN error_message ELSE code END,
        wa_message_id = CASE WHEN wanted = 'sent' THEN id::text END,
        sent_at = CASE WHEN wanted = 'sent' THEN now() END,
        finished_at = CASE WHEN wanted NOT IN ('queued', 'sending') THEN now() END,
        unsent = CASE WHEN wanted NOT IN ('queued', 'sending', 'sent') THEN wanted END
    WHERE id = message_id AND wa_outbox.try_lock(message_id);
    SET CONSTRAINTS ALL IMMEDIATE;
    RAISE SQLSTATE 'WO000';
EXCEPTION
    WHEN SQLSTATE 'WO000' THEN RETURN true;
    -- These pass, and say nothing of the row.
    WHEN lock_not_available OR transaction_rollback OR insufficient_resources OR system_error THEN RAISE;
    WHEN OTHERS THEN RETURN false;
END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.tallied_code(outcome text, code text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN outcome IN ('failed', 'undelivered', 'unknown') OR outcome = 'canceled' AND code = 'fell_back'
        THEN coalesce(left(code, 100), '') ELSE '' END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.template_of(body jsonb) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN body ? 'template' AND coalesce(lower(btrim(body ->> 'type')), 'template') = 'template'
        THEN CASE WHEN jsonb_typeof(body -> 'template') = 'string' THEN wa_outbox.template_in_text(body ->> 'template')
            ELSE wa_outbox.template_key(body #>> '{template,name}', body #>> '{template,language,code}') END
        WHEN body ? 'category' AND body ? 'messaging_product'
            THEN 'direct send ' || nullif(nullif(lower(left(btrim(body ->> 'category'), 40)), 'service'), '')
    END
$$;

CREATE OR REPLACE FUNCTION wa_outbox.unfolded_usage(usage text, messages integer)
RETURNS TABLE (day date, session_id integer, country text, category text, sent integer, delivered integer, billable integer)
LANGUAGE sql STABLE AS $$
    SELECT parts[1]::date, parts[2]::int, parts[3], parts[4], messages,
        messages * (strpos(parts[5], 'd') > 0)::int, messages * starts_with(parts[5], 'cd')::int
    FROM string_to_array(usage, ',') AS parts
$$;

CREATE OR REPLACE FUNCTION wa_outbox.written_by(written_at timestamptz, received_at timestamptz) RETURNS timestamptz
LANGUAGE sql STABLE AS $$
    SELECT least(date_trunc('second', written_at) + interval '1 second', received_at)
$$;

-- Grants

-- Where functions are not public, whoever could call the earlier enqueue can call this one.
DO $$
DECLARE
    caller text;
BEGIN
    REVOKE ALL ON FUNCTION wa_outbox.enqueue FROM PUBLIC;
    FOR caller IN
        SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
        WHERE oid = 'wa_outbox.enqueue_without_tag'::regproc
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION wa_outbox.enqueue TO %s', caller);
    END LOOP;
END
$$;

REVOKE ALL ON FUNCTION wa_outbox.cancel FROM PUBLIC;

-- So that the earlier grants suffice for the new options. No row can be inserted without a grant on its session and body.
GRANT INSERT (tag, traceparent, cancel_on_reply, hours, zone, fallback) ON wa_outbox.messages TO PUBLIC;
