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
