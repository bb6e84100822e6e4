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

CREATE FUNCTION wa_outbox.count_new_batch_rows() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF EXISTS (SELECT FROM inserted WHERE batch IS NOT NULL) THEN
        INSERT INTO wa_outbox.batch_changes (organization, batch, session_id, outcome, error_code, provider_code, messages)
        SELECT organization, batch, session_id, outcome, wa_outbox.tallied_code(outcome, error_code),
            wa_outbox.tallied_code(outcome, provider_code), count(*)
        FROM inserted, wa_outbox.outcome(status, delivery) AS outcome
        WHERE batch IS NOT NULL
        GROUP BY 1, 2, 3, 4, 5, 6;
    END IF;
    RETURN NULL;
END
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

REVOKE ALL ON FUNCTION wa_outbox.count_new_batch_rows(), wa_outbox.count_changed_batch_row(),
    wa_outbox.count_no_batch_rows() FROM PUBLIC;

CREATE TRIGGER count_new_batch_rows AFTER INSERT ON wa_outbox.messages
REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION wa_outbox.count_new_batch_rows();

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
