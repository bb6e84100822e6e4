-- Deletes those of the candidates that finished before the cut-off, with their history. A batch stays whole until all of
-- it has finished, since its keys are what keeps a repeated import from sending twice.
--
-- An app's foreign key, trigger or lock may refuse a row or make it slow. So it goes in steps that grow while they
-- succeed, and passes over a row that fails by itself: `refused` counts those, and `cause` has the last one's error.
-- It returns after about half a second, when it has `looked_at` so many of the candidates.
CREATE OR REPLACE FUNCTION wa_outbox.delete_finished(
    candidates uuid[], cut_off timestamptz,
    OUT looked_at integer, OUT deleted integer, OUT refused integer, OUT cause text
) LANGUAGE plpgsql SET lock_timeout = '20ms' AS $$
DECLARE
    began CONSTANT timestamptz := clock_timestamp();
    of_unfinished_batches CONSTANT uuid[] := ARRAY(
        SELECT unnest(ids) FROM (
            SELECT organization, batch, array_agg(id) AS ids FROM wa_outbox.messages
            WHERE id = ANY (candidates) GROUP BY organization, batch) members
        WHERE batch IS NOT NULL
            AND (SELECT sum(messages) FROM wa_outbox.tallies_of(organization, batch) WHERE outcome = 'open') > 0);
    step uuid[];
    size integer := 1;
    seconds_a_row float8;
    gone integer;
    -- With more than 64 subtransactions that have written, every snapshot in the server would be slower.
    successes_left integer := 50;
BEGIN
    looked_at := 0;
    deleted := 0;
    refused := 0;
    -- A deferred foreign key, as Django makes them, would fail the commit instead.
    SET CONSTRAINTS ALL IMMEDIATE;
    WHILE looked_at < cardinality(candidates) AND successes_left > 0 AND clock_timestamp() < began + interval '0.5 s' LOOP
        step := candidates[looked_at + 1 : looked_at + size];
        BEGIN
            WITH messages AS (
                DELETE FROM wa_outbox.messages WHERE id = ANY (ARRAY(
                    SELECT id FROM wa_outbox.messages WHERE id = ANY (step) AND finished_at < cut_off
                        AND id <> ALL (of_unfinished_batches)
                    FOR UPDATE SKIP LOCKED))
                RETURNING id, session_id, wa_message_id, finished_at
            ), noted AS (
                INSERT INTO wa_outbox.just_deleted (hash)
                SELECT uuid_hash_extended(id, 0) FROM messages WHERE finished_at > now() - interval '1 hour'
                ON CONFLICT DO NOTHING
            ), events AS (
                DELETE FROM wa_outbox.events e USING messages m, wa_outbox.history(m.id, m.session_id, m.wa_message_id) h
                WHERE e.organization = ANY (ARRAY[h.organization]) AND e.seq = ANY (ARRAY[h.seq])
            )
            SELECT count(*) INTO gone FROM messages;
            looked_at := looked_at + cardinality(step);
            deleted := deleted + gone;
            successes_left := successes_left - 1;
            seconds_a_row := greatest(extract(epoch FROM clock_timestamp() - began) / looked_at, 1e-6);
            size := greatest(least(size * 4, floor(0.5 / seconds_a_row)), 1);
        EXCEPTION WHEN query_canceled OR OTHERS THEN
            IF size = 1 THEN
                looked_at := looked_at + 1;
                refused := refused + 1;
                cause := SQLERRM;
            END IF;
            size := greatest(size / 8, 1);
            EXIT WHEN SQLSTATE = '57014';
        END;
    END LOOP;
END
$$;
