-- The queue keeps what follows from these columns, so a change would leave the message's chat waiting for ever, or
-- send it at its old time. A move to another session, or a batch's new start, changes the queue too.
CREATE OR REPLACE FUNCTION wa_outbox.refuse_move() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE object_not_in_prerequisite_state
    USING MESSAGE = format(
            'wa_outbox: the id, session, priority, chat, batch and send_at of a %s message cannot change', OLD.status),
        HINT = 'Cancel the message and insert a new one.';
END
$$;

CREATE OR REPLACE TRIGGER refuse_move
AFTER UPDATE OF id, session_id, session, organization, priority, chat_jid, batch, send_at
ON wa_outbox.messages FOR EACH ROW
WHEN (OLD.status IN ('queued', 'sending') AND NEW.status IN ('queued', 'sending')
    AND (OLD.moved_from, OLD.revision) IS NOT DISTINCT FROM (NEW.moved_from, NEW.revision)
    AND (OLD.id, OLD.session_id, OLD.session, OLD.organization, OLD.priority, OLD.chat_jid, OLD.batch, OLD.send_at)
    IS DISTINCT FROM
    (NEW.id, NEW.session_id, NEW.session, NEW.organization, NEW.priority, NEW.chat_jid, NEW.batch, NEW.send_at))
EXECUTE FUNCTION wa_outbox.refuse_move();
