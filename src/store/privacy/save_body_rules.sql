-- Stores the sessions' keep_bodies. A rule that is new to a session with messages or replies starts its sweep from the beginning.
--
-- One element for each session:
-- $1  the session
-- $2  its keep_bodies in seconds, or null
WITH given AS MATERIALIZED (
    SELECT session_id, seconds * interval '1 second' AS keep
    FROM unnest($1::int[], $2::float8[]) AS given (session_id, seconds)
), removed AS (
    DELETE FROM wa_outbox.body_rules WHERE session_id = ANY (ARRAY(SELECT session_id FROM given WHERE keep IS NULL))
), saved AS (
    INSERT INTO wa_outbox.body_rules AS old (session_id, organization, keep)
    SELECT session_id, (SELECT organization FROM wa_outbox.sessions WHERE id = session_id), keep
    FROM given
    WHERE keep IS NOT NULL
    ON CONFLICT (session_id) DO UPDATE SET organization = excluded.organization, keep = excluded.keep
    WHERE old IS DISTINCT FROM excluded
    RETURNING session_id, organization, keep
)
INSERT INTO wa_outbox.body_sweeps AS old (organization, keep, last_seq)
SELECT organization, keep, min(CASE
    WHEN (SELECT true FROM wa_outbox.messages m WHERE m.session_id = saved.session_id ORDER BY m.session_id, id LIMIT 1)
        OR (SELECT true FROM wa_outbox.received r WHERE r.organization = saved.organization AND awaited IS NULL LIMIT 1)
    THEN 0
    ELSE (SELECT coalesce(max(seq), 0) FROM wa_outbox.events e WHERE e.organization = saved.organization) END)
FROM saved
GROUP BY organization, keep
ON CONFLICT (organization, keep) DO UPDATE SET last_seq = least(old.last_seq, excluded.last_seq)
