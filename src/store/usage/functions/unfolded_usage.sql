-- What one row of wa_outbox.usage_changes takes from the totals and adds to them.
CREATE OR REPLACE FUNCTION wa_outbox.unfolded_usage(was jsonb, becomes jsonb)
RETURNS TABLE (day date, session_id integer, country text, category text, sent integer, delivered integer, billable integer)
LANGUAGE sql STABLE AS $$
    SELECT (counted ->> 'day')::date, (counted -> 'session_id')::int, counted ->> 'country', counted ->> 'category', sign,
        sign * (counted -> 'delivered')::bool::int,
        sign * ((counted -> 'delivered')::bool AND (counted -> 'charged')::bool)::int
    FROM (VALUES (was, -1), (becomes, 1)) AS sides (counted, sign)
    WHERE counted IS NOT NULL
$$;
