-- The sessions whose receipts have stopped: five messages or more have none, and the first was sent ten minutes ago.
-- It takes a session that has had receipts, or has the secret for them. A day after its last send, nothing is said.
CREATE OR REPLACE FUNCTION wa_outbox.stopped_receipts() RETURNS SETOF wa_outbox.silences LANGUAGE sql STABLE AS $$
    SELECT * FROM wa_outbox.silences s
    WHERE messages >= 5 AND first_sent_at < now() - interval '10 minutes' AND last_sent_at > now() - interval '1 day'
        AND (has_had_receipts OR (SELECT secret_mark IS NOT NULL FROM wa_outbox.identities i WHERE i.session_id = s.session_id))
$$;
