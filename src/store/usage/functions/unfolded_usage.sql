-- What one row of wa_outbox.usage_changes adds to the totals. `Counted` in rules/usage.rs writes the text.
CREATE OR REPLACE FUNCTION wa_outbox.unfolded_usage(usage text, messages integer)
RETURNS TABLE (day date, session_id integer, country text, category text, sent integer, delivered integer, billable integer)
LANGUAGE sql STABLE AS $$
    SELECT parts[1]::date, parts[2]::int, parts[3], parts[4], messages,
        messages * (strpos(parts[5], 'd') > 0)::int, messages * starts_with(parts[5], 'cd')::int
    FROM string_to_array(usage, ',') AS parts
$$;
