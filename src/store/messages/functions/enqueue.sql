-- Public. An insert that also says what became of a key that was used before. It runs with the caller's grants.
CREATE OR REPLACE FUNCTION wa_outbox.enqueue(
    session text, body jsonb, idempotency_key text DEFAULT NULL, send_at timestamptz DEFAULT NULL,
    expires_at timestamptz DEFAULT NULL, priority text DEFAULT 'normal', metadata jsonb DEFAULT NULL,
    batch text DEFAULT NULL, purpose text DEFAULT NULL, tag text DEFAULT NULL, replace boolean DEFAULT false,
    traceparent text DEFAULT NULL, cancel_on_reply boolean DEFAULT NULL, fallback jsonb DEFAULT NULL,
    hours text DEFAULT NULL, zone text DEFAULT NULL,
    OUT id uuid, OUT status text, OUT replayed boolean, OUT mismatch boolean
) LANGUAGE plpgsql AS $$
DECLARE
    has_tag CONSTANT boolean := btrim(tag, E' \t\r\n') <> '';
BEGIN
    IF enqueue.replace AND has_tag IS NOT TRUE THEN
        -- No tag can hold this, so the row is stored with its mistake, and the transaction goes on.
        tag := chr(1);
    END IF;
    -- A second pass is needed only if retention deletes the key's first message between the two statements.
    FOR pass IN 1..3 LOOP
        -- Naming a column takes a grant on it, which a role that does not use it may lack.
        IF num_nonnulls(tag, traceparent, cancel_on_reply, fallback, hours, zone) > 0 THEN
            INSERT INTO wa_outbox.messages AS m (session, body, idempotency_key, send_at, expires_at, priority, metadata,
                batch, purpose, tag, traceparent, cancel_on_reply, fallback, hours, zone)
            VALUES (enqueue.session, enqueue.body, enqueue.idempotency_key, enqueue.send_at, enqueue.expires_at,
                enqueue.priority, enqueue.metadata, enqueue.batch, enqueue.purpose, enqueue.tag, enqueue.traceparent,
                enqueue.cancel_on_reply, enqueue.fallback, enqueue.hours, enqueue.zone)
            ON CONFLICT ON CONSTRAINT one_message_per_key DO NOTHING
            RETURNING m.id, m.status, false, false INTO id, status, replayed, mismatch;
        ELSIF enqueue.batch IS NULL AND enqueue.purpose IS NULL THEN
            INSERT INTO wa_outbox.messages AS m (session, body, idempotency_key, send_at, expires_at, priority, metadata)
            VALUES (enqueue.session, enqueue.body, enqueue.idempotency_key, enqueue.send_at, enqueue.expires_at,
                enqueue.priority, enqueue.metadata)
            ON CONFLICT ON CONSTRAINT one_message_per_key DO NOTHING
            RETURNING m.id, m.status, false, false INTO id, status, replayed, mismatch;
        ELSE
            INSERT INTO wa_outbox.messages AS m
                (session, body, idempotency_key, send_at, expires_at, priority, metadata, batch, purpose)
            VALUES (enqueue.session, enqueue.body, enqueue.idempotency_key, enqueue.send_at, enqueue.expires_at,
                enqueue.priority, enqueue.metadata, enqueue.batch, enqueue.purpose)
            ON CONFLICT ON CONSTRAINT one_message_per_key DO NOTHING
            RETURNING m.id, m.status, false, false INTO id, status, replayed, mismatch;
        END IF;
        IF FOUND THEN
            IF enqueue.replace AND has_tag THEN
                PERFORM wa_outbox.cancel(enqueue.session, enqueue.tag, replaced_by => enqueue.id);
            END IF;
            RETURN;
        END IF;
        SELECT m.id, m.status, true,
            enqueue.session <> ALL (m.moved_from || m.session) OR NOT wa_outbox.same_body(m.body, enqueue.body)
        INTO id, status, replayed, mismatch
        FROM wa_outbox.messages m
        WHERE m.idempotency_key = enqueue.idempotency_key
            AND m.organization = wa_outbox.organization_of(enqueue.session);
        IF FOUND THEN
            RETURN;
        END IF;
    END LOOP;
    RAISE serialization_failure USING MESSAGE = 'wa_outbox: the key is taken by a message that this role cannot read';
END
$$;
