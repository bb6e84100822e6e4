-- Gives messages to the sessions that called them, where a failover has lost their move. It returns the lines that
-- they leave. reclaim.sql must follow. The gates of both sessions must be locked.
--
-- One element for each message:
-- $1  its id
-- $2  the session that called it
-- $3  the revision that it is to reach
UPDATE wa_outbox.messages m SET session_id = given.session_id, moved_from = moved_from || session,
    session = (SELECT name FROM wa_outbox.sessions WHERE id = given.session_id)
FROM unnest($1::uuid[], $2::int[], $3::int[]) AS given (id, session_id, revision)
WHERE m.id = ANY (ARRAY[given.id]) AND m.session_id <> given.session_id AND m.revision < given.revision
RETURNING (SELECT line FROM wa_outbox.queue WHERE message_id = m.id)
