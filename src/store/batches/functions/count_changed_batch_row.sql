-- A message without a batch pays only for the condition, and one with a batch nothing until it is finished.
CREATE OR REPLACE FUNCTION wa_outbox.count_changed_batch_row() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    was text := wa_outbox.outcome(OLD.status, OLD.delivery);
    becomes text := wa_outbox.outcome(NEW.status, NEW.delivery);
    -- These codes, and `canceled` and `expired`, end a message without a call.
    ends_a_call boolean := OLD.status = 'sending' AND NEW.status IN ('sent', 'failed', 'unknown')
        AND coalesce(NEW.error_code, '') NOT IN (
            'validation_error', 'not_implemented', 'suppressed', 'not_allowed', 'capped', 'canceled', 'expired');
    failures integer := CASE
        WHEN becomes = 'failed' THEN ends_a_call::int
        -- A resend that is dropped makes its message undelivered again, which is no new failure.
        WHEN NEW.status = 'sent' AND was <> 'open' THEN (becomes = 'undelivered')::int - (was = 'undelivered')::int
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
    IF TG_OP = 'DELETE' THEN
        DELETE FROM wa_outbox.list_cells WHERE message_id = OLD.id;
    END IF;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER count_changed_batch_row
AFTER UPDATE OF finished_at, unsent, delivery, error_code, provider_code, batch, organization, session_id
ON wa_outbox.messages FOR EACH ROW
WHEN (CASE WHEN OLD.batch = NEW.batch THEN coalesce(OLD.finished_at, NEW.finished_at) IS NOT NULL
    ELSE coalesce(OLD.batch, NEW.batch) IS NOT NULL END)
EXECUTE FUNCTION wa_outbox.count_changed_batch_row();

CREATE OR REPLACE TRIGGER count_deleted_batch_row AFTER DELETE ON wa_outbox.messages
FOR EACH ROW WHEN (OLD.batch IS NOT NULL) EXECUTE FUNCTION wa_outbox.count_changed_batch_row();
