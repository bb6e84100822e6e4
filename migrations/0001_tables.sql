-- Public: the columns of wa_outbox.messages that docs/sql.md lists, and wa_outbox.enqueue. The rest may change.

-- A UUID version 7 whose 12 spare bits hold the fraction of the millisecond, so that ids sort by time.
CREATE FUNCTION wa_outbox.id_at(moment timestamptz) RETURNS uuid LANGUAGE sql VOLATILE AS $$
    SELECT (overlay(lpad(to_hex((extract(epoch FROM moment) * 4096000)::bigint), 15, '0') PLACING '7' FROM 13 FOR 0)
        || right(gen_random_uuid()::text, 17))::uuid
$$;

CREATE TABLE wa_outbox.sessions (
    id           integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name         text COLLATE "C" NOT NULL UNIQUE,
    organization text COLLATE "C" NOT NULL,
    provider     text NOT NULL,
    -- The Cloud API's id for the sending number.
    number       text,
    limits       jsonb NOT NULL,
    -- Decides only how rows are parked: each process keeps to the setting in its own file.
    ordered      boolean NOT NULL
);

-- Every change to a session's messages happens under the lock of its gate. Apps' inserts never touch it.
CREATE TABLE wa_outbox.gates (
    session_id  integer PRIMARY KEY REFERENCES wa_outbox.sessions,
    paused      boolean NOT NULL DEFAULT false,
    hold        text CONSTRAINT known_hold CHECK (hold IN ('throttled', 'blocked', 'unreachable', 'faults')),
    hold_reason text,
    resume_at   timestamptz,
    probe_until timestamptz,
    -- Goes up with each pause, so that the calls which were under way then count as one signal.
    epoch       bigint NOT NULL DEFAULT 0,
    pauses      integer NOT NULL DEFAULT 0,
    faults      integer NOT NULL DEFAULT 0,
    -- governor's state, by limit.
    budget      jsonb NOT NULL DEFAULT '{}'
) WITH (fillfactor = 20, autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);

-- No index holds a column that a send changes, and a page keeps room for a second version of each row,
-- so the updates of a send write no index entry.
CREATE TABLE wa_outbox.messages (
    id              uuid PRIMARY KEY DEFAULT wa_outbox.id_at(clock_timestamp()),
    created_at      timestamptz NOT NULL DEFAULT clock_timestamp(),
    session_id      integer NOT NULL,
    session         text COLLATE "C" NOT NULL,
    organization    text COLLATE "C" NOT NULL,
    idempotency_key text COLLATE "C",
    chat_jid        text COLLATE "C",
    -- The status of a message that finished without being sent: an index on status itself would cost every send.
    unsent          text,
    priority        text NOT NULL DEFAULT 'normal',
    send_at         timestamptz,
    expires_at      timestamptz,
    body            jsonb NOT NULL,
    metadata        jsonb,
    -- The body's size as text if it is too large to be read in a batch, else 0.
    weight          integer NOT NULL DEFAULT 0,
    status          text NOT NULL DEFAULT 'queued',
    delivery        text,
    attempts        integer NOT NULL DEFAULT 0,
    -- Calls that count against max_attempts, and all returns to the queue, since the message was last queued.
    tries           integer NOT NULL DEFAULT 0,
    setbacks        integer NOT NULL DEFAULT 0,
    -- The `since` of the queue row that was last claimed.
    due_since       timestamptz,
    -- The fence: a random number for the latest claim. A result counts only if it carries the same.
    claim           bigint,
    -- Goes into the key of a provider that takes one.
    round           integer NOT NULL DEFAULT 0,
    resent          boolean NOT NULL DEFAULT false,
    -- An earlier call may have sent it.
    in_doubt        boolean NOT NULL DEFAULT false,
    wa_message_id   text,
    error_code      text,
    error_message   text,
    provider_code   text,
    sent_at         timestamptz,
    finished_at     timestamptz,
    CONSTRAINT one_message_per_key UNIQUE (idempotency_key, organization),
    -- Every statement parses and plans this anew, and an array constant is quicker at that than IN.
    CONSTRAINT status_is_consistent CHECK (CASE
        WHEN status = ANY ('{queued,sending}') THEN finished_at IS NULL AND unsent IS NULL
        WHEN status = 'sent' THEN finished_at IS NOT NULL AND unsent IS NULL
        ELSE status = ANY ('{failed,unknown,canceled,expired}')
            AND finished_at IS NOT NULL AND unsent IS NOT DISTINCT FROM status
    END)
) WITH (fillfactor = 40, autovacuum_vacuum_scale_factor = 0.05, autovacuum_analyze_scale_factor = 0.5);

CREATE INDEX messages_by_session ON wa_outbox.messages (session_id, id);
CREATE INDEX messages_by_chat ON wa_outbox.messages (chat_jid, id);
CREATE INDEX messages_unsent ON wa_outbox.messages (session_id, unsent, id) WHERE unsent IS NOT NULL;

-- A narrow row for each queued message, so that history never slows a claim.
CREATE TABLE wa_outbox.queue (
    message_id uuid PRIMARY KEY,
    seq        bigint GENERATED ALWAYS AS IDENTITY,
    -- A hash of session, priority and chat. Only the first row of a line is handed to the provider.
    line       bigint NOT NULL,
    -- When the message first became due: its place in the line.
    since      timestamptz NOT NULL,
    -- When it may be claimed.
    due_at     timestamptz NOT NULL,
    expires_at timestamptz,
    session_id integer NOT NULL,
    weight     integer NOT NULL,
    -- Twice the priority's rank, plus 1 once the row has been put back or unparked.
    lane       smallint NOT NULL,
    -- Out of its lane, until the message before it in its line has ended.
    parked     boolean NOT NULL DEFAULT false,
    -- A row that was put back stays first in its line, even if an earlier one commits late.
    started    boolean NOT NULL DEFAULT false
) WITH (
    autovacuum_vacuum_scale_factor = 0.1, autovacuum_vacuum_threshold = 10000, autovacuum_vacuum_cost_delay = 1,
    autovacuum_analyze_scale_factor = 1, autovacuum_analyze_threshold = 100000,
    -- Truncation takes a lock that apps' inserts would wait for.
    vacuum_truncate = false
);

CREATE INDEX queue_waiting ON wa_outbox.queue (session_id, lane, due_at, seq) WHERE NOT parked;
CREATE INDEX queue_lines ON wa_outbox.queue (line, started DESC, since, seq);
CREATE INDEX queue_parked ON wa_outbox.queue (session_id, line) INCLUDE (since) WHERE parked;
CREATE INDEX queue_expiry ON wa_outbox.queue (expires_at) WHERE expires_at IS NOT NULL;

-- The messages that are `sending`, and the lines that they keep busy. Those of one session that were claimed
-- together share a row, so that a claim writes no index entry for each. A message leaves its row when it is settled.
CREATE TABLE wa_outbox.leases (
    -- Drawn under the gate's lock, so a session's leases commit in this order.
    seq         bigint GENERATED ALWAYS AS IDENTITY,
    fence       bigint NOT NULL,
    until       timestamptz NOT NULL,
    -- A sync send keeps waiting only the rows that became due after it, so a stream of them starves none.
    since       timestamptz NOT NULL DEFAULT '-infinity',
    session_id  integer NOT NULL,
    message_ids uuid[] NOT NULL,
    lines       bigint[] NOT NULL,
    PRIMARY KEY (session_id, seq)
) WITH (
    toast_tuple_target = 8160, vacuum_truncate = false,
    autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, autovacuum_analyze_threshold = 1000000
);

CREATE INDEX leases_by_fence ON wa_outbox.leases (fence) WITH (deduplicate_items = off);

-- Append-only: each message's history and, where `published`, the event stream.
-- A row is a change of status, a receipt (delivery) or a provider's notice (payload).
CREATE TABLE wa_outbox.events (
    seq           bigint GENERATED ALWAYS AS IDENTITY,
    at            timestamptz NOT NULL DEFAULT statement_timestamp(),
    -- A hash that finds the row again: of the provider's message id, or of a notice's payload.
    lookup        bigint,
    message_id    uuid,
    session_id    integer NOT NULL,
    attempt       integer,
    published     boolean NOT NULL,
    organization  text COLLATE "C" NOT NULL,
    status        text,
    delivery      text,
    error_code    text,
    error_message text,
    provider_code text,
    payload       jsonb,
    PRIMARY KEY (organization, seq)
) WITH (autovacuum_vacuum_scale_factor = 0.05, autovacuum_analyze_scale_factor = 0.5);

-- The row that says `sent` is found by the provider's id, which spares every send an index entry.
CREATE INDEX events_by_message ON wa_outbox.events (message_id)
    WHERE message_id IS NOT NULL AND (status IS DISTINCT FROM 'sent' OR lookup IS NULL);
CREATE INDEX events_by_lookup ON wa_outbox.events (lookup) WHERE lookup IS NOT NULL;
CREATE INDEX events_notices ON wa_outbox.events (at) WHERE message_id IS NULL;

-- Receipts whose message id is not ours yet: the call's own reply may still be on its way.
CREATE TABLE wa_outbox.early_receipts (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    received_at   timestamptz NOT NULL DEFAULT clock_timestamp(),
    session_id    integer NOT NULL,
    wa_message_id text NOT NULL,
    delivery      text NOT NULL,
    error_message text,
    provider_code text,
    raw           jsonb NOT NULL
);

-- How far each [[webhooks]] entry has read. Its address may hold a secret, so only a hash of it is here.
CREATE TABLE wa_outbox.subscriptions (
    id           text PRIMARY KEY,
    organization text COLLATE "C" NOT NULL,
    last_seq     bigint NOT NULL
) WITH (fillfactor = 20);

CREATE TABLE wa_outbox.pushes (
    subscription text NOT NULL,
    seq          bigint NOT NULL,
    due_at       timestamptz NOT NULL DEFAULT clock_timestamp(),
    tries        integer NOT NULL DEFAULT 0,
    PRIMARY KEY (subscription, seq)
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000);

CREATE TABLE wa_outbox.api_keys (
    id           uuid PRIMARY KEY DEFAULT wa_outbox.id_at(clock_timestamp()),
    hash         bytea NOT NULL UNIQUE,
    organization text NOT NULL,
    capabilities text[] NOT NULL,
    created_at   timestamptz NOT NULL DEFAULT clock_timestamp(),
    revoked_at   timestamptz
);

-- One-time tickets for the WebSocket, here because another process may get the connection.
CREATE TABLE wa_outbox.tickets (
    hash       bytea PRIMARY KEY,
    terms      jsonb NOT NULL,
    expires_at timestamptz NOT NULL
);
