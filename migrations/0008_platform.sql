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
