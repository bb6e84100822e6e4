-- The name of the session that a message's fallback is for, or null if its organization no longer has that.
CREATE FUNCTION wa_outbox.session_of_fallback(m wa_outbox.messages) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT s.name FROM wa_outbox.sessions s
    WHERE s.name = coalesce(nullif(btrim(m.fallback ->> 'session', E' \t\r\n'), ''), m.session)
        AND s.organization = m.organization
$$;
