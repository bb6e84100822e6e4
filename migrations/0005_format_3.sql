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

CREATE TABLE wa_outbox.processes (
    id bigint PRIMARY KEY,
    seen_at timestamptz NOT NULL,
    works_the_queue boolean NOT NULL
) WITH (fillfactor = 20);
COMMENT ON TABLE wa_outbox.processes IS 'Each running process says here every second that it is alive.';
ALTER TABLE wa_outbox.leases ADD COLUMN process bigint;
