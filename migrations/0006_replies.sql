-- Replies, usage, and what tells how a number is doing.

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

ALTER TABLE wa_outbox.messages ADD COLUMN usage jsonb, ADD COLUMN held_claim bigint;
COMMENT ON COLUMN wa_outbox.messages.usage IS 'How it is counted in the usage. It names no person, and outlives an erasure.';
COMMENT ON COLUMN wa_outbox.messages.held_claim IS 'The claim whose call Meta answered by holding it for a quality check.';

-- Receipts only append here, so that none waits for another. The workers fold the rows into wa_outbox.usage_totals.
CREATE TABLE wa_outbox.usage_changes (
    seq bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    organization text COLLATE "C" NOT NULL,
    -- '' for none.
    batch text COLLATE "C" NOT NULL,
    -- A message's `usage`, before and after.
    was jsonb,
    becomes jsonb NOT NULL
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
