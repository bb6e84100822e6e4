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
