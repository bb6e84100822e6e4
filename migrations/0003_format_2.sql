-- Format version 2, in parts that each open with a rule. docs/schema.sql shows the result.

-- =====================================================================================================================
-- Batches, purposes, waiting, opt-outs and the daily limit, as far as the sending of a message needs them.

ALTER TABLE wa_outbox.messages
    ADD COLUMN batch       text COLLATE "C",
    ADD COLUMN purpose     text,
    -- The name and language of the template that it sends, as wa_outbox.template_key writes them.
    ADD COLUMN template    text COLLATE "C",
    -- What the provider's receipts said of its price.
    ADD COLUMN pricing     jsonb,
    -- The provider's ids of the calls before a resend.
    ADD COLUMN earlier_ids text[],
    -- What the body becomes when its files' bytes are dropped. Made at the insert, since hashing must not hold a gate.
    ADD COLUMN slim_body   jsonb;

ALTER TABLE wa_outbox.queue
    -- The topics of its batch and its template, and the hash of a template's recipient: what it may have to wait for.
    ADD COLUMN batch        bigint,
    ADD COLUMN template     bigint,
    ADD COLUMN recipient    bigint,
    -- Set while the row is aside: the topic that it waits for, or 0 or 1 if an urgent or an ordinary row waits for
    -- the daily limit; and the `since` that it gets back.
    ADD COLUMN waits_for    bigint,
    ADD COLUMN waited_since timestamptz,
    -- True if it passes although its template is paused, to find out whether that is over.
    ADD COLUMN is_probe     boolean,
    -- What its earlier calls have shown, for the next one.
    ADD COLUMN record       jsonb;

-- The account at which the calls' idempotency keys count, or '' if their provider takes none.
ALTER TABLE wa_outbox.leases ADD COLUMN key_scope text;

-- What the latest replies and receipts have shown about the session.
ALTER TABLE wa_outbox.gates ADD COLUMN evidence jsonb NOT NULL DEFAULT '{}';

-- Format version 1 has prepared `RETURNING *` on this table, but only in its upkeep, which fails once and tries again.
ALTER TABLE wa_outbox.early_receipts ADD COLUMN outbox_id uuid, ADD COLUMN pricing jsonb, ADD COLUMN recipients text[];

-- Sent messages whose files' bytes are kept for a resend.
CREATE TABLE wa_outbox.kept_files (
    message_id uuid PRIMARY KEY,
    until      timestamptz NOT NULL
);

CREATE INDEX kept_files_by_time ON wa_outbox.kept_files (until);

-- A topic is a batch or a session's template. Its queued messages wait while any of its rows here is closed.
CREATE TABLE wa_outbox.topics (
    topic        bigint NOT NULL,
    reason       text NOT NULL CONSTRAINT known_reason CHECK (reason IN ('batch_paused', 'batch_hours', 'template_paused')),
    organization text COLLATE "C" NOT NULL,
    -- Null for a batch, which may span sessions.
    session_id   integer,
    -- The batch's name, or the template's key.
    name         text COLLATE "C" NOT NULL,
    -- Null while it is open. It may lie ahead, so that sending hours end on time without anyone's help.
    closed_from  timestamptz,
    opened_at    timestamptz,
    -- For a template: the probes that failed, when the next may go, and the one under way.
    pauses       integer NOT NULL DEFAULT 0,
    probe_at     timestamptz,
    probe_id     uuid,
    PRIMARY KEY (topic, reason)
);

CREATE INDEX topics_closed ON wa_outbox.topics (organization) WHERE closed_from IS NOT NULL;

-- The sessions of one organization and portfolio that share a daily limit of recipients. A pool's row is locked
-- after the gates, by whoever counts recipients.
CREATE TABLE wa_outbox.pools (
    id           bigint PRIMARY KEY,
    organization text COLLATE "C" NOT NULL,
    portfolio    text NOT NULL,
    -- The lowest limit among its sessions.
    most         integer NOT NULL,
    span         interval NOT NULL,
    -- How many rows it has in wa_outbox.recipients.
    counted      integer NOT NULL DEFAULT 0
) WITH (fillfactor = 20);

-- The settings of a session that decide which of its messages wait, for every process to see.
-- A session that has none of them has no row.
CREATE TABLE wa_outbox.wait_rules (
    session_id          integer PRIMARY KEY,
    waits_for_templates boolean NOT NULL,
    pool                bigint NOT NULL,
    portfolio           text NOT NULL,
    most                integer,
    span                interval
);

CREATE INDEX wait_rules_by_pool ON wa_outbox.wait_rules (pool);

-- Who was sent a template within a pool's span, as wa_outbox.recipient_hash names them.
CREATE TABLE wa_outbox.recipients (
    pool      bigint NOT NULL,
    recipient bigint NOT NULL,
    last_at   timestamptz NOT NULL,
    PRIMARY KEY (pool, recipient)
);

CREATE INDEX recipients_by_age ON wa_outbox.recipients (pool, last_at);

-- Opt-outs. A row without a scope remembers a removal, so that an older request that comes late changes nothing.
CREATE TABLE wa_outbox.suppressions (
    organization text COLLATE "C" NOT NULL,
    chat_jid     text COLLATE "C" NOT NULL,
    scope        text CONSTRAINT known_scope CHECK (scope IN ('marketing', 'all')),
    reason       text NOT NULL,
    since        timestamptz NOT NULL,
    PRIMARY KEY (organization, chat_jid)
);

-- Meta writes a language as en_US in one place and as en-US in another.
CREATE FUNCTION wa_outbox.template_key(name text, language text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT left(btrim(name), 512) || '/' || coalesce(lower(replace(left(btrim(language), 35), '-', '_')), '')
$$;

-- For a Cloud API request that gives its template as a JSON string.
CREATE FUNCTION wa_outbox.template_in_text(written text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN wa_outbox.template_key(written::jsonb ->> 'name', written::jsonb #>> '{language,code}');
EXCEPTION WHEN data_exception OR program_limit_exceeded OR statement_too_complex THEN
    RETURN NULL;
END
$$;

-- The key of the template that a body sends, or null.
CREATE FUNCTION wa_outbox.template_of(body jsonb) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN body ? 'template' AND coalesce(lower(btrim(body ->> 'type')), 'template') = 'template'
        THEN CASE WHEN jsonb_typeof(body -> 'template') = 'string' THEN wa_outbox.template_in_text(body ->> 'template')
            ELSE wa_outbox.template_key(body #>> '{template,name}', body #>> '{template,language,code}') END
    END
$$;

CREATE FUNCTION wa_outbox.batch_topic(organization text, batch text) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT hashtextextended(batch, hashtextextended(organization, 0))
$$;

-- Even, to leave room for wa_outbox.outside_batches.
CREATE FUNCTION wa_outbox.template_topic(session_id integer, template text) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT hashtextextended(template, session_id) & ~1::bigint
$$;

-- A template's topic for messages outside a batch, which wait only if their session says so.
CREATE FUNCTION wa_outbox.outside_batches(topic bigint) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT topic + 1
$$;

-- How much of a daily limit messages may use that are not urgent.
CREATE FUNCTION wa_outbox.ordinary_places(most integer) RETURNS integer LANGUAGE sql IMMUTABLE AS $$
    SELECT most - most / 10
$$;

CREATE FUNCTION wa_outbox.recipient_hash(chat_jid text) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT hashtextextended(chat_jid, 0)
$$;

CREATE FUNCTION wa_outbox.pool_id(organization text, portfolio text) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT hashtextextended(portfolio, hashtextextended(organization, 1))
$$;

-- The pool that a session counts in, whether or not anyone has set a limit for it.
CREATE FUNCTION wa_outbox.pool_of(session_id integer, organization text) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN coalesce((SELECT pool FROM wa_outbox.wait_rules r WHERE r.session_id = pool_of.session_id),
        wa_outbox.pool_id(organization, ''));
END
$$;

CREATE FUNCTION wa_outbox.is_counted(pool bigint, recipient bigint) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM wa_outbox.recipients r WHERE r.pool = is_counted.pool AND r.recipient = is_counted.recipient);
END
$$;

-- Whether a queue row must wait: one of its topics is closed, or the daily limit is spent for its lane and its
-- recipient would be a new one. The last two arguments are null while the limit has room.
CREATE FUNCTION wa_outbox.must_wait(
    batch bigint, template bigint, recipient bigint, lane smallint, is_probe boolean,
    closed bigint[], pool bigint, spent_from_lane smallint
) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN batch = ANY (closed) OR template = ANY (closed) AND is_probe IS NULL THEN true
        WHEN recipient IS NOT NULL AND lane >= spent_from_lane THEN NOT wa_outbox.is_counted(pool, recipient)
        ELSE false END
$$;

-- Locks a message unless an app's open transaction has. Callers ask only where `xmax <> 0`, which few rows have.
CREATE FUNCTION wa_outbox.try_lock(message_id uuid) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    PERFORM FROM wa_outbox.messages WHERE id = message_id FOR NO KEY UPDATE SKIP LOCKED;
    RETURN FOUND;
END
$$;

-- False once a file's bytes or the whole body are gone. A large body is whole, and is not read to find that out.
CREATE FUNCTION wa_outbox.can_be_sent_again(body jsonb) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN pg_column_size(body) > 16384 THEN true
        ELSE NOT (body ? 'bodyDropped'
            OR body @? '$.media.dataSha256' OR body @? '$.headerImage.dataSha256' OR body @? '$.medias[*].dataSha256')
    END
$$;

-- A body without its files' bytes. Format version 1 stored no slim one.
CREATE FUNCTION wa_outbox.slimmed(body jsonb, slim_body jsonb) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN slim_body IS NOT NULL THEN slim_body
        WHEN body ?| '{media,medias,headerImage}' THEN wa_outbox.without_media(body) ELSE body END
$$;

-- Whether an opt-out forbids a message.
CREATE FUNCTION wa_outbox.is_suppressed(
    organization text, session_id integer, chat_jid text, purpose text, template text, batch text
) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    opted_out_of text;
BEGIN
    SELECT scope INTO opted_out_of FROM wa_outbox.suppressions s
    WHERE s.organization = is_suppressed.organization AND s.chat_jid = is_suppressed.chat_jid;
    IF opted_out_of IS DISTINCT FROM 'marketing' THEN
        RETURN opted_out_of IS NOT NULL;
    END IF;
    RETURN coalesce(
        purpose = 'marketing', wa_outbox.template_category(session_id, organization, template) = 'MARKETING',
        batch IS NOT NULL);
END
$$;

-- What keeps some of a session's messages from being sent.
CREATE FUNCTION wa_outbox.restrictions(session_id integer, moment timestamptz)
RETURNS TABLE (organization text, closed bigint[], waits_for_templates boolean, has_opt_outs boolean, pool bigint)
LANGUAGE sql STABLE AS $$
    SELECT s.organization::text COLLATE "default",
        ARRAY(
            SELECT unnest(CASE WHEN t.session_id IS NOT NULL AND r.waits_for_templates
                THEN ARRAY[t.topic, wa_outbox.outside_batches(t.topic)] ELSE ARRAY[t.topic] END)
            FROM wa_outbox.topics t
            WHERE t.organization = s.organization AND closed_from <= moment AND coalesce(t.session_id = $1, true)),
        r.waits_for_templates IS TRUE,
        EXISTS (SELECT FROM wa_outbox.suppressions o WHERE o.organization = s.organization LIMIT 1 OFFSET 0),
        (SELECT p.id FROM wa_outbox.pools p WHERE p.id = coalesce(r.pool, wa_outbox.pool_id(s.organization, '')))
    FROM (SELECT x.organization FROM wa_outbox.sessions x WHERE id = $1 LIMIT 1) s
    LEFT JOIN (SELECT * FROM wa_outbox.wait_rules x WHERE x.session_id = $1 LIMIT 1) r ON true
$$;

-- Locks the gates in the order given, and tells what a turn must know of each session. It is a function so that it
-- keeps its plans when it is sent along with BEGIN.
CREATE FUNCTION wa_outbox.enter_gates(session_ids integer[], skip_locked boolean)
RETURNS TABLE (
    gate wa_outbox.gates, organization text, now timestamptz, closed bigint[], waits_for_templates boolean,
    has_opt_outs boolean, pool bigint
) LANGUAGE plpgsql AS $$
DECLARE
    locked wa_outbox.gates[];
    moment timestamptz;
BEGIN
    PERFORM wa_outbox.prepare_transaction();
    IF skip_locked THEN
        locked := ARRAY(SELECT (SELECT g FROM wa_outbox.gates g WHERE session_id = wanted FOR NO KEY UPDATE SKIP LOCKED)
            FROM unnest(session_ids) AS wanted);
    ELSE
        locked := ARRAY(SELECT (SELECT g FROM wa_outbox.gates g WHERE session_id = wanted FOR NO KEY UPDATE)
            FROM unnest(session_ids) AS wanted);
    END IF;
    moment := clock_timestamp();
    -- A statement of its own, so that it sees what was committed during the wait for a lock.
    RETURN QUERY
    SELECT g::wa_outbox.gates, r.organization, moment, r.closed, r.waits_for_templates, r.has_opt_outs, r.pool
    FROM unnest(locked) AS g, wa_outbox.restrictions(g.session_id, moment) AS r;
END
$$;

-- For processes of format version 1. It names the gate's columns, so that a new one does not change what it returns.
CREATE OR REPLACE FUNCTION wa_outbox.lock_gates(session_ids integer[], skip_locked boolean)
RETURNS TABLE (
    session_id integer, paused boolean, hold text, hold_reason text, resume_at timestamptz, probe_until timestamptz,
    epoch bigint, pauses integer, faults integer, budget jsonb, organization text, now timestamptz
) LANGUAGE sql AS $$
    SELECT (gate).session_id, (gate).paused, (gate).hold, (gate).hold_reason, (gate).resume_at, (gate).probe_until,
        (gate).epoch, (gate).pauses, (gate).faults, (gate).budget, organization, now
    FROM wa_outbox.enter_gates(session_ids, skip_locked)
$$;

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

CREATE OR REPLACE FUNCTION wa_outbox.queue_new_rows() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    moment timestamptz := clock_timestamp();
    lanes record;
    has_queued boolean;
    has_batches boolean;
BEGIN
    SELECT bool_or(status = 'queued'), bool_or(batch IS NOT NULL) INTO has_queued, has_batches FROM inserted;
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

-- The chat that a body is for. It agrees with the server's parser on every recipient that the parser accepts.
-- A number with debris that the parser refuses has no chat, since its digits would name a stranger's.
CREATE OR REPLACE FUNCTION wa_outbox.chat_jid(body jsonb) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    given text := left(body ->> 'to', 400);
    written text;
    number text;
BEGIN
    IF ltrim(given, '+0123456789') = '' AND NOT body ? 'recipient_type' THEN
        RETURN ltrim(given, '+') || '@s.whatsapp.net';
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

-- Counts the calls of wa_outbox.announce that sent no notification.
CREATE SEQUENCE wa_outbox.unannounced;

-- Hastens the workers, which poll anyway. `SET wa_outbox.notify = off` spares a transaction the cost.
--
-- Transactions that notify commit one at a time in the whole server. So of those that began in the same twentieth of
-- a second, only one at a time does; the workers see the others in the sequence, and poll quickly while it moves.
CREATE OR REPLACE FUNCTION wa_outbox.announce(session_id integer, lane integer, due_at timestamptz)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF lower(current_setting('wa_outbox.notify', true)) IN ('off', 'false', '0', 'no') THEN
        RETURN;
    END IF;
    IF pg_try_advisory_xact_lock(hashtextextended('wa_outbox.announce', (extract(epoch FROM now()) * 20)::bigint)) THEN
        PERFORM pg_notify('wa_outbox', concat_ws(' ', 'due', session_id, lane,
            (extract(epoch FROM due_at) * 1000000)::bigint, (extract(epoch FROM clock_timestamp()) * 1000000)::bigint));
    ELSE
        PERFORM nextval('wa_outbox.unannounced');
    END IF;
END
$$;

-- The queue keeps what follows from these columns, so a change would leave the message's chat waiting for ever.
CREATE FUNCTION wa_outbox.refuse_move() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE object_not_in_prerequisite_state
    USING MESSAGE = format('wa_outbox: the id, session, priority, chat and batch of a %s message cannot change', OLD.status),
        HINT = 'Cancel the message and insert a new one.';
END
$$;

CREATE TRIGGER refuse_move AFTER UPDATE OF id, session_id, session, organization, priority, chat_jid, batch
ON wa_outbox.messages FOR EACH ROW
WHEN (OLD.status IN ('queued', 'sending') AND NEW.status IN ('queued', 'sending')
    AND (OLD.id, OLD.session_id, OLD.session, OLD.organization, OLD.priority, OLD.chat_jid, OLD.batch)
    IS DISTINCT FROM (NEW.id, NEW.session_id, NEW.session, NEW.organization, NEW.priority, NEW.chat_jid, NEW.batch))
EXECUTE FUNCTION wa_outbox.refuse_move();

-- Cuts a hold's pause short, also for the message that caused it.
CREATE FUNCTION wa_outbox.end_pause(session integer) RETURNS void LANGUAGE sql AS $$
    UPDATE wa_outbox.gates SET resume_at = NULL WHERE session_id = session;
    UPDATE wa_outbox.queue SET due_at = now()
    WHERE message_id = (SELECT (evidence ->> 'culprit')::uuid FROM wa_outbox.gates WHERE session_id = session)
        AND due_at > now() AND since <= now() AND record IS NOT NULL;
$$;

-- The provider's id that a resent message had at the time of one of its events. The history row of each resend has
-- the hash of the id that it has put aside.
CREATE FUNCTION wa_outbox.id_at_event(message uuid, event bigint) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT coalesce((
        SELECT earlier_id FROM wa_outbox.events resend, unnest(m.earlier_ids) AS earlier_id
        WHERE resend.message_id = m.id AND resend.status = 'queued' AND resend.seq + 0 > event
            -- Implied, but the planner uses events_by_message only if it is told.
            AND resend.status IS DISTINCT FROM 'sent'
            AND resend.lookup + 0 = hashtextextended(earlier_id, m.session_id)
        ORDER BY resend.seq + 0
        LIMIT 1), m.wa_message_id)
    FROM wa_outbox.messages m WHERE id = message
$$;

-- =====================================================================================================================
-- Noticing that the database has lost commits, or that its clock was set, before anything is claimed.

-- Goes up with each change of status, so that whoever remembers a change can tell whether the row has it.
ALTER TABLE wa_outbox.messages ADD COLUMN revision integer NOT NULL DEFAULT 0;

-- An era is one run of one server. A commit can be lost only where one era ends and the next begins.
CREATE TABLE wa_outbox.era (
    is_current     boolean PRIMARY KEY DEFAULT true CONSTRAINT only_one_era CHECK (is_current),
    id             bigint NOT NULL,
    -- As wa_outbox.server_run and wa_outbox.lineage gave them when it began.
    server_run     text NOT NULL,
    origin         text NOT NULL,
    timeline       bigint,
    -- Whether it began on another server or in a copy, and not with a restart.
    moved          boolean NOT NULL,
    -- Counts up every few seconds, which shows how far a copy has got.
    beats          bigint NOT NULL DEFAULT 0,
    beat_at        timestamptz NOT NULL,
    previous_id    bigint,
    previous_beats bigint,
    -- Within this span no message changes, except by a write-back.
    closed         tstzrange NOT NULL,
    -- Messages created up to this time have been corrected, though it may still lie ahead.
    corrected_to   timestamptz NOT NULL DEFAULT '-infinity'
) WITH (fillfactor = 20);

-- What a process keeps of a message that it has claimed, besides the body and the metadata.
CREATE TYPE wa_outbox.claimed AS (
    fence bigint, attempts integer, tries integer, setbacks integer, round integer, resent boolean, in_doubt boolean,
    due_since timestamptz, created_at timestamptz, idempotency_key text, chat_jid text, priority text,
    send_at timestamptz, expires_at timestamptz, batch text, purpose text, template text, earlier_ids text[]
);

CREATE FUNCTION wa_outbox.as_claimed(m wa_outbox.messages) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT ROW(m.claim, m.attempts, m.tries, m.setbacks, m.round, m.resent, m.in_doubt, m.due_since,
        nullif(m.created_at, m.due_since), m.idempotency_key, m.chat_jid, m.priority, m.send_at, m.expires_at,
        m.batch, m.purpose, m.template, m.earlier_ids)::text
$$;

-- Differs after a restart, on a standby, and in whatever was copied or restored.
CREATE FUNCTION wa_outbox.server_run() RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN concat_ws('/', extract(epoch FROM pg_postmaster_start_time()), 'wa_outbox.era'::regclass::oid,
        (SELECT oid FROM pg_database WHERE datname = current_database()));
END
$$;

-- `origin` is the same on a primary and its standbys, and `timeline` goes up with each promotion.
CREATE FUNCTION wa_outbox.lineage(OUT origin text, OUT timeline bigint) LANGUAGE plpgsql AS $$
BEGIN
    origin := concat_ws('/', 'wa_outbox.era'::regclass::oid, (SELECT oid FROM pg_database WHERE datname = current_database()));
    BEGIN
        SELECT origin || '/' || system_identifier,
            ('x' || left(pg_walfile_name(pg_current_wal_insert_lsn()), 8))::bit(32)::bigint
        INTO origin, timeline FROM pg_control_system();
    EXCEPTION WHEN OTHERS THEN
        -- A managed database may withhold these. Each of its restarts is then taken for a failover.
        timeline := NULL;
    END;
END
$$;

-- Has events and leases go on from the present time in nanoseconds, which lies past every number that a lost span
-- can have used. The gap is for numbers that are drawn meanwhile. The era's row must be locked.
CREATE FUNCTION wa_outbox.skip_numbers(highest_seen bigint) RETURNS void LANGUAGE sql AS $$
    SELECT setval(name, greatest(
        (extract(epoch FROM clock_timestamp()) * 1e9)::bigint, greatest(drawn, highest_seen) + 100000000))
    FROM (
        SELECT 'wa_outbox.events_seq_seq'::regclass, last_value FROM wa_outbox.events_seq_seq
        UNION ALL
        SELECT 'wa_outbox.leases_seq_seq'::regclass, last_value FROM wa_outbox.leases_seq_seq
    ) AS sequences (name, drawn)
$$;

-- Begins an era, unless this run of the server has one that is not `ended`. The gates stay closed for `after_move`
-- on another server or in a copy, and else for `after_restart`, in which a process may find that commits are lost.
CREATE FUNCTION wa_outbox.begin_era(ended bigint, highest_event bigint, after_move interval, after_restart interval)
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
    IF has_moved THEN
        -- A process may still know a session that was lost, and must not take another for it.
        PERFORM setval('wa_outbox.sessions_id_seq', last_value + 1000) FROM wa_outbox.sessions_id_seq;
    END IF;
    -- Results that were kept through the outage are written before their leases are judged.
    UPDATE wa_outbox.leases SET until = opens_at + interval '2 s' WHERE until < opens_at + interval '2 s';
END
$$;

-- Returns true, or fails as a lock would. `known` is the era with which the caller has squared its memory, or null if
-- it remembers nothing.
CREATE FUNCTION wa_outbox.require_era(known bigint, is_write_back boolean DEFAULT false) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    era wa_outbox.era;
BEGIN
    SELECT * INTO era FROM wa_outbox.era WHERE is_current;
    IF era.closed @> clock_timestamp() AND NOT is_write_back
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

-- Moves the times that stand for "so long from now" along with a clock that was set.
CREATE FUNCTION wa_outbox.shift_deadlines(step interval) RETURNS void LANGUAGE sql AS $$
    UPDATE wa_outbox.gates SET resume_at = resume_at + step, probe_until = probe_until + step, budget = (
        SELECT coalesce(jsonb_object_agg(key, greatest(value::numeric + round(extract(epoch FROM step) * 1e9), 0)), '{}')
        FROM jsonb_each(budget)),
        -- The other times in it are compared with those of messages, which stay as they are.
        evidence = evidence - '{resumed_at,delivered_up_to,undelivered}'::text[]
            || jsonb_build_object('receipt_due', (evidence ->> 'receipt_due')::timestamptz + step);
    UPDATE wa_outbox.leases SET until = until + step, since = since + step;
    UPDATE wa_outbox.topics SET probe_at = probe_at + step WHERE probe_at IS NOT NULL;
    UPDATE wa_outbox.pushes SET due_at = due_at + step;
$$;

-- For a clock that was put back by `step`: nothing that has happened may lie ahead.
CREATE FUNCTION wa_outbox.pull_back_times(step interval, moment timestamptz) RETURNS void LANGUAGE plpgsql AS $$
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
    -- Sending hours are worked out anew.
    UPDATE wa_outbox.batches SET resumed_at = least(resumed_at, moment), cancel_due_at = cancel_due_at - step,
        hours_due_at = CASE WHEN hours_due_at IS NOT NULL THEN moment END
    WHERE resumed_at > moment OR cancel_due_at IS NOT NULL OR hours_due_at IS NOT NULL;
END
$$;

-- How far the clock was set since the last beat, or null. `expected` is the time by the caller's own clock: without
-- it, a step ahead looks like a long stop.
CREATE FUNCTION wa_outbox.clock_step(beat_at timestamptz, expected timestamptz) RETURNS interval LANGUAGE sql AS $$
    -- In seconds, since a day of an interval is not always 24 hours.
    SELECT make_interval(secs => extract(epoch FROM CASE
        WHEN beat_at > moment + interval '1 s' THEN moment - beat_at
        WHEN greatest(beat_at, expected) < moment - interval '1 min' THEN moment - expected END))
    FROM clock_timestamp() AS moment
$$;

-- The time of the newest message, if that lies ahead. An app may have queued it while no process saw the clock.
CREATE FUNCTION wa_outbox.message_from_the_future(corrected_to timestamptz) RETURNS timestamptz
LANGUAGE sql SET enable_seqscan = off SET jit = off AS $$
    SELECT created_at FROM (SELECT created_at FROM wa_outbox.messages ORDER BY id DESC LIMIT 1) AS newest
    WHERE created_at > greatest(corrected_to, clock_timestamp() + interval '1 s')
$$;

-- Counts a beat, or returns false if wa_outbox.correct_times must come first.
CREATE FUNCTION wa_outbox.beat(known bigint, expected timestamptz) RETURNS boolean LANGUAGE plpgsql AS $$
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
        closed = CASE WHEN upper(closed) > clock_timestamp() THEN closed ELSE 'empty' END
    WHERE is_current;
    RETURN true;
END
$$;

-- Corrects the stored times for a clock that was set. Returns its step in seconds, or null if nothing was left to do.
CREATE FUNCTION wa_outbox.correct_times(known bigint, expected timestamptz) RETURNS float8
LANGUAGE plpgsql SET lock_timeout = '4s' SET jit = off AS $$
DECLARE
    era wa_outbox.era;
    step interval;
    newest timestamptz;
    moment timestamptz;
BEGIN
    PERFORM wa_outbox.require_era(known, true);
    SELECT * INTO era FROM wa_outbox.era WHERE is_current FOR UPDATE;
    PERFORM FROM wa_outbox.gates ORDER BY session_id FOR NO KEY UPDATE;
    step := wa_outbox.clock_step(era.beat_at, expected);
    newest := wa_outbox.message_from_the_future(era.corrected_to);
    moment := clock_timestamp();
    IF step IS NOT NULL THEN
        PERFORM wa_outbox.shift_deadlines(step);
    END IF;
    IF step > '0' THEN
        UPDATE wa_outbox.recipients SET last_at = last_at + step;
    END IF;
    IF step < '0' OR newest IS NOT NULL THEN
        PERFORM wa_outbox.pull_back_times(greatest(-step, '0'), moment);
    END IF;
    UPDATE wa_outbox.era SET beat_at = clock_timestamp(), corrected_to = greatest(corrected_to, newest),
        closed = CASE WHEN step IS NULL OR isempty(closed) THEN closed ELSE tstzrange(lower(closed) + step, upper(closed) + step) END
    WHERE is_current;
    NOTIFY wa_outbox, 'gates';
    RETURN extract(epoch FROM coalesce(step, moment - newest));
END
$$;

-- =====================================================================================================================
-- Retention, whatever an app has hung on the tables.

-- Deletes those of the candidates that finished before the cut-off, with their history.
--
-- An app's foreign key, trigger or lock may refuse a row or make it slow. So it goes in steps that grow while they
-- succeed, and passes over a row that fails by itself: `refused` counts those, and `cause` has the last one's error.
-- It returns after about half a second, when it has `looked_at` so many of the candidates.
CREATE FUNCTION wa_outbox.delete_finished(
    candidates uuid[], cut_off timestamptz,
    OUT looked_at integer, OUT deleted integer, OUT refused integer, OUT cause text
) LANGUAGE plpgsql SET lock_timeout = '20ms' AS $$
DECLARE
    began CONSTANT timestamptz := clock_timestamp();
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
                    FOR UPDATE SKIP LOCKED))
                RETURNING id, session_id, wa_message_id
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

-- =====================================================================================================================
-- What providers tell us besides receipts: whose a notice is, what customers ask for, and the accounts' templates.

-- The names by which a provider's posts speak of each session. Every process sees all of them here, so none gives
-- a notice to the wrong organization because the right one is in another process's file.
CREATE TABLE wa_outbox.identities (
    session_id  integer PRIMARY KEY,
    -- The provider, a space, and its name for the sending number.
    sender      text COLLATE "C",
    -- Meta's id of the business account.
    account     text COLLATE "C",
    -- Equal for sessions whose posts are signed with the same secret, which cannot be had from it.
    secret_mark bigint
);

CREATE INDEX identities_by_sender ON wa_outbox.identities (sender);
CREATE INDEX identities_by_account ON wa_outbox.identities (account);
CREATE INDEX identities_by_secret ON wa_outbox.identities (secret_mark);

-- The reading of a business account's templates. Each organization reads its own copy, so that none can change
-- what counts as marketing for another by claiming its account.
CREATE TABLE wa_outbox.catalogs (
    organization text COLLATE "C" NOT NULL,
    account      text COLLATE "C" NOT NULL,
    -- Put off by the process that is reading, so that no other does.
    due_at       timestamptz NOT NULL DEFAULT now(),
    -- When the last whole read began, and how many requests it took.
    read_at      timestamptz,
    pages        integer NOT NULL DEFAULT 0,
    -- The reads that have failed since, and why the last one did.
    failures     integer NOT NULL DEFAULT 0,
    problem      text,
    PRIMARY KEY (organization, account)
);

CREATE INDEX catalogs_due ON wa_outbox.catalogs (due_at);

-- Reads and notices both write here, in any order. Category and state each keep the second that they are as of.
CREATE TABLE wa_outbox.templates (
    organization text COLLATE "C" NOT NULL,
    account      text COLLATE "C" NOT NULL,
    key          text COLLATE "C" NOT NULL,
    name         text NOT NULL,
    language     text NOT NULL,
    -- Meta's words, in upper case.
    category     text,
    category_at  timestamptz,
    state        text,
    state_at     timestamptz,
    -- As Meta lists them. Null until a read has seen the template.
    components   jsonb,
    PRIMARY KEY (organization, account, key)
);

-- An entry is the operator's or the customer's, as its reason says. Only the operator removes the operator's.
ALTER TABLE wa_outbox.suppressions
    -- When the customer last asked to stop or to resume, in whole seconds as providers give it.
    ADD COLUMN heard_at   timestamptz,
    -- All the names that this person is known by, so that a request under one of them counts for the others.
    ADD COLUMN names      text[],
    ADD COLUMN changed_at timestamptz NOT NULL DEFAULT now();

-- A customer asks to stop marketing, or to resume it. Returns the rows that it wrote: none, if a newer request is known.
CREATE FUNCTION wa_outbox.hear_wish(asker text, given_names text[], stop boolean, how text, given_at timestamptz)
RETURNS SETOF wa_outbox.suppressions LANGUAGE plpgsql AS $$
DECLARE
    -- A time far ahead would outrank everything that the customer says until then.
    asked_at timestamptz := date_trunc('second', CASE WHEN given_at < now() + interval '1 day' THEN given_at ELSE now() END);
    all_names text[] := ARRAY(
        SELECT name FROM (
            SELECT unnest(given_names), 0
            UNION ALL
            SELECT unnest(names), 1 FROM wa_outbox.suppressions WHERE organization = asker AND chat_jid = ANY (given_names)
        ) AS known (name, rank)
        GROUP BY name ORDER BY min(rank), name LIMIT 16);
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

-- The category of a session's template, or null if it is not known.
CREATE FUNCTION wa_outbox.template_category(session_id integer, organization text, template text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT t.category FROM wa_outbox.templates t
        WHERE t.organization = template_category.organization AND t.key = template
            AND t.account = (SELECT i.account FROM wa_outbox.identities i WHERE i.session_id = template_category.session_id));
END
$$;

-- =====================================================================================================================
-- Batches: the ways in, and what is known of each.

-- Two functions of one name would make every call ambiguous. The earlier one is not dropped, since a call may be
-- under way, and an app's view or function may be bound to it.
ALTER FUNCTION wa_outbox.enqueue(text, jsonb, text, timestamptz, timestamptz, text, jsonb) RENAME TO enqueue_without_batch;

CREATE FUNCTION wa_outbox.enqueue(
    session text, body jsonb, idempotency_key text DEFAULT NULL, send_at timestamptz DEFAULT NULL,
    expires_at timestamptz DEFAULT NULL, priority text DEFAULT 'normal', metadata jsonb DEFAULT NULL,
    batch text DEFAULT NULL, purpose text DEFAULT NULL,
    OUT id uuid, OUT status text, OUT replayed boolean, OUT mismatch boolean
) LANGUAGE plpgsql AS $$
BEGIN
    -- A second pass is needed only if retention deletes the key's first message between the two statements.
    FOR pass IN 1..3 LOOP
        -- Naming a column takes a grant on it, which a role that uses neither may lack.
        IF enqueue.batch IS NULL AND enqueue.purpose IS NULL THEN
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

CREATE OR REPLACE FUNCTION wa_outbox.enqueue_without_batch(
    session text, body jsonb, idempotency_key text DEFAULT NULL, send_at timestamptz DEFAULT NULL,
    expires_at timestamptz DEFAULT NULL, priority text DEFAULT 'normal', metadata jsonb DEFAULT NULL,
    OUT id uuid, OUT status text, OUT replayed boolean, OUT mismatch boolean
) LANGUAGE sql AS $$
    SELECT * FROM wa_outbox.enqueue(session, body, idempotency_key, send_at, expires_at, priority, metadata)
$$;

-- Where functions are not public, whoever could call the earlier one can call this one.
DO $$
DECLARE
    caller text;
BEGIN
    REVOKE ALL ON FUNCTION wa_outbox.enqueue FROM PUBLIC;
    FOR caller IN
        SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
        WHERE oid = 'wa_outbox.enqueue_without_batch'::regproc
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION wa_outbox.enqueue TO %s', caller);
    END LOOP;
END
$$;

-- What has been asked of a batch. Its row is made on first need, and outlives its messages by a day.
CREATE TABLE wa_outbox.batches (
    organization  text COLLATE "C" NOT NULL,
    name          text COLLATE "C" NOT NULL,
    created_at    timestamptz NOT NULL DEFAULT clock_timestamp(),
    touched_at    timestamptz NOT NULL DEFAULT clock_timestamp(),
    paused        boolean NOT NULL DEFAULT false,
    -- Why it paused itself.
    reason        text,
    -- The brake counts the calls that ended after this.
    resumed_at    timestamptz NOT NULL DEFAULT 'epoch',
    -- While it is being canceled: its newest message at the request, and when another process may take over.
    cancel_up_to  uuid,
    cancel_due_at timestamptz,
    cancels       integer NOT NULL DEFAULT 0,
    -- Such as 09:00-20:00, and when they next begin or end.
    hours         text,
    zone          text,
    hours_due_at  timestamptz,
    -- The heading of the column that gave its latest import's keys, or '' for the recipient.
    key_column    text,
    PRIMARY KEY (organization, name)
);

-- The condition always holds. It keeps a plan that was made for an empty table from looking names up here.
CREATE INDEX batches_by_age ON wa_outbox.batches (organization, created_at, name) WHERE created_at > '-infinity';
CREATE INDEX batches_paused ON wa_outbox.batches (organization) WHERE paused;
CREATE INDEX batches_canceling ON wa_outbox.batches (cancel_due_at) WHERE cancel_due_at IS NOT NULL;
CREATE INDEX batches_with_hours ON wa_outbox.batches (hours_due_at) WHERE hours_due_at IS NOT NULL;

-- How many of a batch's messages have each outcome. The true count is this plus wa_outbox.batch_changes.
CREATE TABLE wa_outbox.batch_tallies (
    organization  text COLLATE "C" NOT NULL,
    batch         text COLLATE "C" NOT NULL,
    session_id    integer NOT NULL,
    outcome       text COLLATE "C" NOT NULL,
    -- '' for none.
    error_code    text COLLATE "C" NOT NULL,
    provider_code text COLLATE "C" NOT NULL,
    messages      bigint NOT NULL,
    -- One of them, whose row has the provider's words.
    example       uuid,
    PRIMARY KEY (organization, batch, session_id, outcome, error_code, provider_code)
) WITH (fillfactor = 50, autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000);

-- Triggers only append here, so that no transaction waits for another. The workers fold the rows into the tallies.
CREATE TABLE wa_outbox.batch_changes (
    seq           bigint GENERATED ALWAYS AS IDENTITY,
    organization  text COLLATE "C" NOT NULL,
    batch         text COLLATE "C" NOT NULL,
    session_id    integer NOT NULL,
    outcome       text COLLATE "C" NOT NULL,
    error_code    text COLLATE "C" NOT NULL,
    provider_code text COLLATE "C" NOT NULL,
    messages      integer NOT NULL,
    example       uuid,
    -- What it adds to wa_outbox.batch_calls.
    ended_at      timestamptz,
    calls         integer NOT NULL DEFAULT 0,
    failures      integer NOT NULL DEFAULT 0,
    PRIMARY KEY (organization, batch, seq)
) WITH (
    autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000, autovacuum_analyze_threshold = 1000000,
    -- Truncation takes a lock that apps' inserts would wait for.
    vacuum_truncate = false
);

-- For the brake: the calls whose results were written together, and how many were refused or, later, undelivered.
CREATE TABLE wa_outbox.batch_calls (
    topic    bigint NOT NULL,
    ended_at timestamptz NOT NULL,
    calls    integer NOT NULL,
    failures integer NOT NULL,
    PRIMARY KEY (topic, ended_at)
);

CREATE INDEX batch_calls_by_age ON wa_outbox.batch_calls (ended_at);

-- `queued` and `sending` are one outcome, which spares each claim a write. The leases tell them apart.
CREATE FUNCTION wa_outbox.outcome(status text, delivery text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE
        WHEN status IN ('queued', 'sending') THEN 'open'
        WHEN status <> 'sent' THEN status
        WHEN delivery IN ('read', 'played') THEN 'read'
        WHEN delivery = 'delivered' THEN 'delivered'
        WHEN delivery = 'failed' THEN 'undelivered'
        ELSE 'sent'
    END
$$;

-- A code counts only for an outcome that it explains.
CREATE FUNCTION wa_outbox.tallied_code(outcome text, code text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN outcome IN ('failed', 'undelivered', 'unknown') THEN coalesce(left(code, 100), '') ELSE '' END
$$;

-- After a delete, every column of NEW is null.
CREATE FUNCTION wa_outbox.count_changed_batch_row() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    was text := wa_outbox.outcome(OLD.status, OLD.delivery);
    becomes text := wa_outbox.outcome(NEW.status, NEW.delivery);
    -- These codes, and `canceled` and `expired`, end a message without a call.
    ends_a_call boolean := was = 'open' AND NEW.status IN ('sent', 'failed', 'unknown')
        AND coalesce(NEW.error_code, '') NOT IN ('validation_error', 'not_implemented', 'suppressed', 'canceled', 'expired');
    failures integer := CASE
        WHEN becomes = 'failed' THEN ends_a_call::int
        WHEN NEW.status = 'sent' THEN (becomes = 'undelivered')::int - (was = 'undelivered')::int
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
    RETURN NULL;
END
$$;

CREATE FUNCTION wa_outbox.count_no_batch_rows() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    TRUNCATE wa_outbox.batch_changes, wa_outbox.batch_tallies;
    RETURN NULL;
END
$$;

REVOKE ALL ON FUNCTION wa_outbox.count_changed_batch_row(), wa_outbox.count_no_batch_rows() FROM PUBLIC;

-- A message without a batch pays only for the condition, and one with a batch nothing until it is finished.
CREATE TRIGGER count_changed_batch_row
AFTER UPDATE OF finished_at, unsent, delivery, error_code, provider_code, batch, organization, session_id
ON wa_outbox.messages FOR EACH ROW
WHEN (CASE WHEN OLD.batch = NEW.batch THEN coalesce(OLD.finished_at, NEW.finished_at) IS NOT NULL
    ELSE coalesce(OLD.batch, NEW.batch) IS NOT NULL END)
EXECUTE FUNCTION wa_outbox.count_changed_batch_row();

CREATE TRIGGER count_deleted_batch_row AFTER DELETE ON wa_outbox.messages
FOR EACH ROW WHEN (OLD.batch IS NOT NULL) EXECUTE FUNCTION wa_outbox.count_changed_batch_row();

CREATE TRIGGER count_no_batch_rows AFTER TRUNCATE ON wa_outbox.messages
FOR EACH STATEMENT EXECUTE FUNCTION wa_outbox.count_no_batch_rows();

-- The tallies with the changes that are not folded yet.
CREATE FUNCTION wa_outbox.tallies_of(organization text, batch text)
RETURNS TABLE (session_id integer, outcome text, error_code text, provider_code text, messages bigint, example uuid)
LANGUAGE sql STABLE AS $$
    SELECT session_id, outcome, error_code, provider_code, messages, example FROM wa_outbox.batch_tallies t
    WHERE t.organization = $1 AND t.batch = $2
    UNION ALL
    SELECT session_id, outcome, error_code, provider_code, messages, example FROM wa_outbox.batch_changes c
    WHERE c.organization = $1 AND c.batch = $2
$$;

-- =====================================================================================================================
-- Sessions and webhooks that are given at run time.

CREATE TABLE wa_outbox.stored_entries (
    kind             text NOT NULL CONSTRAINT known_kind CHECK (kind IN ('session', 'webhook')),
    name             text COLLATE "C" NOT NULL,
    organization     text COLLATE "C" NOT NULL,
    -- New whenever the settings or credentials are. Moving to another secret key keeps it.
    version          uuid NOT NULL,
    -- A JSON object, without the credentials. It is text, since the seal covers its exact bytes.
    settings         text NOT NULL,
    credential_names text[] NOT NULL,
    -- The credentials, encrypted. They open only beside this row's kind, name, organization and settings.
    sealed           bytea NOT NULL,
    -- Which of secret_keys sealed them.
    key_id           text NOT NULL,
    PRIMARY KEY (kind, name)
);

-- The latest changes of stored_entries, which every process follows. They are numbered under a lock, so they commit
-- in order. A process that no longer finds the last stamp that it saw, as after a failover, reads all entries again.
CREATE TABLE wa_outbox.entry_changes (
    revision bigint PRIMARY KEY,
    stamp    uuid NOT NULL DEFAULT gen_random_uuid(),
    kind     text NOT NULL,
    name     text COLLATE "C" NOT NULL
);

-- A deleted session keeps its messages. Its row in wa_outbox.sessions is renamed to `name~id`, which no
-- configuration can spell, so the name's next owner gets another id and nothing of the past.
CREATE TABLE wa_outbox.deleted_sessions (
    session_id   integer PRIMARY KEY,
    organization text COLLATE "C" NOT NULL,
    name         text COLLATE "C" NOT NULL,
    deleted_at   timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX deleted_sessions_by_name ON wa_outbox.deleted_sessions (organization, name, session_id);

-- Erasure, and keep_bodies.

-- Neither of these reads a large body, which is a whole one.
CREATE FUNCTION wa_outbox.is_dropped(body jsonb) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN pg_column_size(body) < 128 THEN body ? 'bodyDropped' ELSE false END
$$;

CREATE FUNCTION wa_outbox.is_erased(body jsonb) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN pg_column_size(body) < 48 THEN body = '{"bodyDropped": "erased"}' ELSE false END
$$;

-- What counts of a body when a replay is compared.
CREATE FUNCTION wa_outbox.comparable(body jsonb) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_strip_nulls(wa_outbox.without_media(body)) - '{sendAt,expiresAt,priority,metadata,batch,purpose}'::text[]
$$;

-- Not a hash of the text, in which 2 and 2.0 differ although they are equal.
CREATE FUNCTION wa_outbox.body_digest(body jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT to_hex(jsonb_hash_extended(wa_outbox.comparable(body), 0))
$$;

-- `one` is the stored body. An erased one keeps no digest, so anything counts as the same.
CREATE OR REPLACE FUNCTION wa_outbox.same_body(one jsonb, other jsonb) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT one = other OR coalesce(CASE
        WHEN wa_outbox.is_dropped(one) THEN NOT one ? 'digest' OR one ->> 'digest' = wa_outbox.body_digest(other)
        ELSE wa_outbox.comparable(one) = wa_outbox.comparable(other) END, false)
$$;

-- An app's role calls them through wa_outbox.enqueue, also where new functions are not public by default.
GRANT EXECUTE ON FUNCTION wa_outbox.is_dropped, wa_outbox.comparable, wa_outbox.body_digest TO PUBLIC;

-- An erasure that is not finished. It is the last place that has the person's number.
CREATE TABLE wa_outbox.erasures (
    id            uuid PRIMARY KEY DEFAULT wa_outbox.id_at(clock_timestamp()),
    organization  text COLLATE "C" NOT NULL,
    -- All the names that the person is known by.
    chat_jids     text[] NOT NULL,
    -- The newest of their messages at the request. Later ones are new business.
    up_to         uuid NOT NULL,
    requested_at  timestamptz NOT NULL DEFAULT clock_timestamp(),
    requested_by  text NOT NULL,
    -- How far the notices have been searched.
    searched_to   timestamptz NOT NULL DEFAULT 'epoch',
    -- When a worker takes it over.
    due_at        timestamptz NOT NULL
);

-- Hashes of the provider's ids of erased messages, tied to no message and no person. A receipt that still comes for
-- one would match nothing, and be kept whole as a notice.
CREATE TABLE wa_outbox.erased_ids (
    lookup    bigint PRIMARY KEY,
    erased_at timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX erased_ids_by_age ON wa_outbox.erased_ids (erased_at);

CREATE FUNCTION wa_outbox.skip_erased_receipt() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM FROM wa_outbox.erased_ids WHERE lookup = hashtextextended(NEW.wa_message_id, NEW.session_id);
    RETURN CASE WHEN NOT FOUND THEN NEW END;
END
$$;

CREATE TRIGGER skip_erased_receipt BEFORE INSERT ON wa_outbox.early_receipts
FOR EACH ROW EXECUTE FUNCTION wa_outbox.skip_erased_receipt();

-- Takes the person out of these messages and their history, but for those that an app's open transaction has locked.
-- One that is `queued` or `sending` needs its chat until it ends, and is erased again then. The gates must be locked.
-- Returns how many had not been erased before.
CREATE FUNCTION wa_outbox.erase_messages(message_ids uuid[]) RETURNS integer LANGUAGE plpgsql AS $$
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
        UPDATE wa_outbox.gates SET hold_reason = 'the provider''s words were about a person, and are erased'
        WHERE session_id = m.session_id AND (strpos(hold_reason, split_part(m.chat_jid, '@', 1)) > 0
            OR EXISTS (SELECT FROM unnest(words) AS said WHERE said <> '' AND strpos(hold_reason, said) > 0));
        UPDATE wa_outbox.messages
        SET body = '{"bodyDropped": "erased"}', slim_body = NULL, weight = 0, metadata = NULL, template = NULL,
            pricing = NULL, wa_message_id = NULL, earlier_ids = NULL, error_message = NULL,
            chat_jid = CASE WHEN status IN ('queued', 'sending') THEN chat_jid END,
            -- So that resend_unknown_after does not keep trying.
            resent = resent OR status = 'unknown'
        WHERE id = m.id;
        erased := erased + (NOT m.was_erased)::integer;
    END LOOP;
    RETURN erased;
END
$$;

-- The sessions that have keep_bodies. A row outlives its session's place in a file, and its deletion.
CREATE TABLE wa_outbox.body_rules (
    session_id   integer PRIMARY KEY,
    organization text COLLATE "C" NOT NULL,
    keep         interval NOT NULL
);

CREATE INDEX body_rules_by_sweep ON wa_outbox.body_rules (organization, keep);

-- An organization's events are the list of its messages in the order in which they ended, so no send pays for an
-- index of them. This is how far that list has been worked through, for the sessions with one keep_bodies.
CREATE TABLE wa_outbox.body_sweeps (
    organization text COLLATE "C" NOT NULL,
    keep         interval NOT NULL,
    last_seq     bigint NOT NULL,
    PRIMARY KEY (organization, keep)
) WITH (fillfactor = 50);
