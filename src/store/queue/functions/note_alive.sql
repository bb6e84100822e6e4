-- A process's heartbeat. It returns the processes that are dead: silent for so long, and without their connection.
-- That connection holds a lock on the process's id, which tells one that is only frozen or slow from one that is gone.
CREATE FUNCTION wa_outbox.note_alive(process bigint, is_worker boolean, silence interval) RETURNS bigint[]
LANGUAGE plpgsql AS $$
BEGIN
    -- A beat that is lost does no harm, and must not wait for a disk or a standby.
    PERFORM set_config('synchronous_commit', 'off', true);
    INSERT INTO wa_outbox.processes VALUES (process, clock_timestamp(), is_worker)
    ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at;
    RETURN ARRAY(SELECT id FROM wa_outbox.processes WHERE CASE
        WHEN clock_timestamp() - seen_at NOT BETWEEN -silence AND silence THEN pg_try_advisory_xact_lock(id) END);
END
$$;
