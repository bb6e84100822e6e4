-- Public. Cancels in the caller's transaction. It runs as the owner, so the grant on it is all that an app needs.
-- `replaced_by` is for wa_outbox.enqueue.
CREATE FUNCTION wa_outbox.cancel(
    session text, tag text DEFAULT NULL, idempotency_key text DEFAULT NULL, id uuid DEFAULT NULL,
    replaced_by uuid DEFAULT NULL
) RETURNS TABLE (id uuid, status text, canceled boolean)
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT * FROM wa_outbox.cancel_messages(
        (SELECT organization FROM wa_outbox.sessions WHERE name = $1 AND strpos(name, '~') = 0),
        btrim($2, E' \t\r\n'), $3, $4, CASE WHEN $5 IS NOT NULL THEN ARRAY[$5] END)
$$;
