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

-- The key of the template that a body sends, or null.
CREATE FUNCTION wa_outbox.template_of(body jsonb) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN body ? 'template' AND coalesce(lower(btrim(body ->> 'type')), 'template') = 'template'
        THEN wa_outbox.template_key(body #>> '{template,name}', body #>> '{template,language,code}') END
$$;

CREATE FUNCTION wa_outbox.batch_topic(organization text, batch text) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT hashtextextended(batch, hashtextextended(organization, 0))
$$;

-- Even. The queue row of a message outside a batch has the next odd number, since it waits only if its session says so.
CREATE FUNCTION wa_outbox.template_topic(session_id integer, template text) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT hashtextextended(template, session_id) & ~1::bigint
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

-- Locks the gates in the order given, and tells what a turn must know of each session. It is a function so that it
-- keeps its plans when it is sent along with BEGIN.
CREATE FUNCTION wa_outbox.enter_gates(session_ids integer[], skip_locked boolean)
RETURNS TABLE (
    gate wa_outbox.gates, organization text, now timestamptz, closed bigint[], waits_for_templates boolean,
    has_opt_outs boolean, pool bigint
) LANGUAGE plpgsql AS $$
DECLARE
    locked wa_outbox.gates[];
BEGIN
    PERFORM wa_outbox.prepare_transaction();
    IF skip_locked THEN
        locked := ARRAY(SELECT (SELECT g FROM wa_outbox.gates g WHERE session_id = wanted FOR NO KEY UPDATE SKIP LOCKED)
            FROM unnest(session_ids) AS wanted);
    ELSE
        locked := ARRAY(SELECT (SELECT g FROM wa_outbox.gates g WHERE session_id = wanted FOR NO KEY UPDATE)
            FROM unnest(session_ids) AS wanted);
    END IF;
    -- A statement of its own, so that it sees what was committed during the wait for a lock.
    RETURN QUERY
    SELECT g::wa_outbox.gates, s.organization::text COLLATE "default", clock_timestamp(),
        ARRAY(
            SELECT t.topic + outside_a_batch FROM wa_outbox.topics t, generate_series(0, 1) AS outside_a_batch
            WHERE t.organization = s.organization AND closed_from <= clock_timestamp()
                AND coalesce(t.session_id = g.session_id, true)
                AND (outside_a_batch = 0 OR t.session_id IS NOT NULL AND r.waits_for_templates)),
        r.waits_for_templates IS TRUE,
        EXISTS (SELECT FROM wa_outbox.suppressions o WHERE o.organization = s.organization LIMIT 1 OFFSET 0),
        (SELECT p.id FROM wa_outbox.pools p WHERE p.id = coalesce(r.pool, wa_outbox.pool_id(s.organization, '')))
    FROM unnest(locked) AS g
    CROSS JOIN LATERAL (SELECT x.organization FROM wa_outbox.sessions x WHERE id = g.session_id LIMIT 1) s
    LEFT JOIN LATERAL (SELECT * FROM wa_outbox.wait_rules x WHERE x.session_id = g.session_id LIMIT 1) r ON true;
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
BEGIN
    FOR lanes IN
        WITH queued AS (
            INSERT INTO wa_outbox.queue
                (message_id, line, since, due_at, expires_at, session_id, weight, lane, batch, template, recipient, parked)
            SELECT id, line, since, since, expires_at, session_id, weight, wa_outbox.fresh_lane(priority),
                wa_outbox.batch_topic(organization, batch),
                wa_outbox.template_topic(session_id, template) + (batch IS NULL)::int,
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
            AND resend.lookup + 0 = hashtextextended(earlier_id, m.session_id)
        ORDER BY resend.seq + 0
        LIMIT 1), m.wa_message_id)
    FROM wa_outbox.messages m WHERE id = message
$$;
