-- Stores the settings of sessions that decide which of their messages wait. It returns a row for each change.
--
-- One element for each session:
-- $1  the session
-- $2  whether its messages outside a batch wait for a paused template
-- $3  its portfolio, or null
-- $4  its limit of recipients, or null, and
-- $5  that limit's span in seconds
WITH given AS MATERIALIZED (
    SELECT *, waits_for_templates OR portfolio IS NOT NULL OR most IS NOT NULL AS has_rules
    FROM unnest($1::int[], $2::bool[], $3::text[], $4::bigint[], $5::float8[])
        AS given (session_id, waits_for_templates, portfolio, most, seconds)
), removed AS (
    DELETE FROM wa_outbox.wait_rules WHERE session_id = ANY (ARRAY(SELECT session_id FROM given WHERE NOT has_rules))
    RETURNING session_id
), saved AS (
    INSERT INTO wa_outbox.wait_rules AS r (session_id, waits_for_templates, pool, portfolio, most, span)
    SELECT session_id, waits_for_templates,
        wa_outbox.pool_id((SELECT organization FROM wa_outbox.sessions WHERE id = session_id), coalesce(portfolio, '')),
        coalesce(portfolio, ''), most, seconds * interval '1 second'
    FROM given
    WHERE has_rules
    ON CONFLICT (session_id) DO UPDATE
    SET waits_for_templates = excluded.waits_for_templates, pool = excluded.pool, portfolio = excluded.portfolio,
        most = excluded.most, span = excluded.span
    WHERE r IS DISTINCT FROM excluded
    RETURNING session_id
)
SELECT session_id FROM removed UNION ALL SELECT session_id FROM saved
