-- What only the database can tell of a fallback: its size, and whose its sessions are. A worker checks the rest.
CREATE FUNCTION wa_outbox.fault_of_fallback(fallback jsonb, organization text) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    path text := 'fallback';
BEGIN
    IF wa_outbox.too_deep(fallback) OR octet_length(fallback::text) > 65536 AND wa_outbox.compact_size(fallback) > 65536 THEN
        RETURN 'fallback: is larger than 64 KiB, or nested more than 32 levels deep';
    END IF;
    WHILE fallback IS NOT NULL LOOP
        IF btrim(fallback ->> 'session', E' \t\r\n') <> '' AND NOT EXISTS (
            SELECT FROM wa_outbox.sessions s
            WHERE s.name = btrim(fallback ->> 'session', E' \t\r\n') AND strpos(s.name, '~') = 0
                AND s.organization = fault_of_fallback.organization)
        THEN
            RETURN path || '.session: is no session of this organization';
        END IF;
        fallback := fallback #> '{body,fallback}';
        path := path || '.body.fallback';
    END LOOP;
    RETURN NULL;
END
$$;
