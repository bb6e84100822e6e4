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
