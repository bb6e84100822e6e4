-- Gives each new message its row in the queue and its place in its batch's counts, and wakes the workers.
-- It runs once a statement, and as the owner, so that an app needs no grant on those tables.
CREATE OR REPLACE FUNCTION wa_outbox.queue_new_rows() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    moment timestamptz := clock_timestamp();
    lanes record;
    has_queued boolean;
    has_batches boolean;
    needs_reviews boolean;
BEGIN
    SELECT bool_or(status = 'queued'), bool_or(batch IS NOT NULL), bool_or(send_at > moment OR fallback ? 'after')
    INTO has_queued, has_batches, needs_reviews FROM inserted;
    IF needs_reviews THEN
        INSERT INTO wa_outbox.reviews (reason, message_id, due_at)
        SELECT 'fallback', id, greatest(send_at, moment) FROM inserted WHERE fallback ? 'after'
        UNION ALL
        -- The server has checked those that it stores.
        SELECT 'check', id, moment FROM inserted
        WHERE send_at > moment AND current_setting('wa_outbox.is_checked', true) IS DISTINCT FROM 'on';
    END IF;
    IF has_batches THEN
        INSERT INTO wa_outbox.batch_changes (organization, batch, session_id, outcome, error_code, provider_code, messages)
        SELECT organization, batch, session_id, outcome, wa_outbox.tallied_code(outcome, error_code),
            wa_outbox.tallied_code(outcome, provider_code), count(*)
        FROM inserted, wa_outbox.outcome(status, delivery) AS outcome
        WHERE batch IS NOT NULL
        GROUP BY 1, 2, 3, 4, 5, 6;
    END IF;
    -- Sync sends are `sending` from the start.
    IF has_queued IS NOT TRUE THEN
        RETURN NULL;
    END IF;
    FOR lanes IN
        WITH queued AS (
            INSERT INTO wa_outbox.queue
                (message_id, line, since, due_at, expires_at, session_id, weight, lane, batch, template, recipient, parked)
            SELECT id, line, since, since, expires_at, session_id, weight, wa_outbox.fresh_lane(priority),
                wa_outbox.batch_topic(organization, batch),
                CASE WHEN batch IS NULL THEN wa_outbox.outside_batches(wa_outbox.template_topic(session_id, template))
                    ELSE wa_outbox.template_topic(session_id, template) END,
                CASE WHEN template IS NOT NULL THEN wa_outbox.recipient_hash(chat_jid) END,
                -- A row that follows one of its own line commits with it, so it can wait for it from the start.
                CASE WHEN lag(line) OVER () = line AND lag(since) OVER () <= since
                    THEN (SELECT ordered FROM wa_outbox.sessions s WHERE s.id = session_id) ELSE false END
            FROM (
                SELECT id, wa_outbox.line(session_id, priority, chat_jid, id), greatest(send_at, moment) AS since,
                    expires_at, session_id, weight, priority, organization, batch, template, chat_jid
                FROM inserted WHERE status = 'queued'
            ) AS fresh
            RETURNING session_id, lane, due_at
        )
        SELECT session_id, lane, min(due_at) AS due_at FROM queued GROUP BY session_id, lane
    LOOP
        PERFORM wa_outbox.announce(lanes.session_id, lanes.lane, lanes.due_at);
    END LOOP;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER queue_new_rows AFTER INSERT ON wa_outbox.messages
REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION wa_outbox.queue_new_rows();
