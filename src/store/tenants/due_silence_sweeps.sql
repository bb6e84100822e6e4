-- The organizations that have events which wa_outbox.silences has not seen. A new one begins with its last thousand.
WITH organizations AS MATERIALIZED (
    SELECT name, (SELECT last_seq FROM wa_outbox.silence_sweeps WHERE organization = name) AS last_seq
    FROM (SELECT DISTINCT organization FROM wa_outbox.sessions ORDER BY organization) AS known (name)
), due AS MATERIALIZED (
    SELECT * FROM organizations
    WHERE (SELECT max(seq) FROM wa_outbox.events WHERE organization = name) > coalesce(last_seq, 0)
), begun AS (
    INSERT INTO wa_outbox.silence_sweeps (organization, last_seq)
    SELECT name, coalesce((SELECT seq FROM wa_outbox.events WHERE organization = name ORDER BY seq DESC OFFSET 1000 LIMIT 1), 0)
    FROM due WHERE last_seq IS NULL ORDER BY name
    ON CONFLICT DO NOTHING
)
SELECT name FROM due
