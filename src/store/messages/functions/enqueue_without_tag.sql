-- The second release's enqueue. It stays, since an app's view or function may be bound to it.
CREATE OR REPLACE FUNCTION wa_outbox.enqueue_without_tag(
    session text, body jsonb, idempotency_key text DEFAULT NULL, send_at timestamptz DEFAULT NULL,
    expires_at timestamptz DEFAULT NULL, priority text DEFAULT 'normal', metadata jsonb DEFAULT NULL,
    batch text DEFAULT NULL, purpose text DEFAULT NULL,
    OUT id uuid, OUT status text, OUT replayed boolean, OUT mismatch boolean
) LANGUAGE sql AS $$
    SELECT * FROM wa_outbox.enqueue(session, body, idempotency_key, send_at, expires_at, priority, metadata, batch, purpose)
$$;
