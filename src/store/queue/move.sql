-- Hands queued messages to another session, with their places in the queue. It returns each with the line that it
-- has left. One that is in doubt stays, and so does a resend: only its own session's key or receipts can tell that
-- an earlier call has arrived.
-- Both gates must be locked.
--
-- $1  the messages
-- $2  their session
-- $3  the other session
WITH moved AS (
    UPDATE wa_outbox.messages m
    SET session_id = target.id, session = target.name, moved_from = moved_from || session,
        purpose = wa_outbox.purpose_elsewhere(m),
        -- What the first provider said no longer holds.
        error_code = CASE WHEN error_code = 'validation_error' THEN error_code END,
        error_message = CASE WHEN error_code = 'validation_error' THEN error_message END,
        provider_code = NULL
    FROM wa_outbox.sessions target
    WHERE target.id = $3 AND m.id = ANY ($1) AND m.session_id + 0 = $2 AND status = 'queued' AND NOT in_doubt
        AND earlier_ids IS NULL AND NOT cancel_asked AND (m.xmax = 0 OR wa_outbox.try_lock(m.id))
        -- A deleted session has a ~ in its name.
        AND strpos(target.name || (SELECT name FROM wa_outbox.sessions WHERE id = $2), '~') = 0
    RETURNING m.id, m.priority, m.chat_jid, m.batch, m.template
), requeued AS (
    UPDATE wa_outbox.queue q
    SET session_id = $3, line = wa_outbox.line($3, priority, chat_jid, id), lane = wa_outbox.fresh_lane(priority),
        template = wa_outbox.template_topic($3, moved.template) + (moved.batch IS NULL)::int,
        (since, due_at) = (
            -- A row that was put back has a new number, which would sort it behind the rows that came with it.
            SELECT place, place FROM coalesce(waited_since, since - started::int * interval '1 microsecond') AS place),
        parked = false, started = false, waits_for = NULL, waited_since = NULL, is_probe = NULL, record = NULL
    FROM moved
    WHERE q.message_id = ANY (ARRAY[moved.id])
)
SELECT id, wa_outbox.line($2, priority, chat_jid, id) FROM moved
