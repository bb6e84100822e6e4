-- A code counts only for an outcome that it explains.
CREATE OR REPLACE FUNCTION wa_outbox.tallied_code(outcome text, code text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN outcome IN ('failed', 'undelivered', 'unknown') OR outcome = 'canceled' AND code = 'fell_back'
        THEN coalesce(left(code, 100), '') ELSE '' END
$$;
