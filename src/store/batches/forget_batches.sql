-- Looks at the next batches, and deletes those that have no message and that nobody has touched for a day.
-- Gives the last that it looked at, if there may be more. $1, $2: the organization and name to go on after.
WITH page AS MATERIALIZED (
    SELECT organization, name FROM wa_outbox.batches
    WHERE (organization, name) > ($1, $2) ORDER BY organization, name LIMIT 200
), empty AS MATERIALIZED (
    SELECT locked.* FROM page, LATERAL (
        SELECT ctid AS place, organization, name FROM wa_outbox.batches b
        WHERE b.organization = page.organization AND b.name = page.name AND touched_at < now() - interval '1 day'
            AND (SELECT bool_or(messages <> 0) FROM wa_outbox.tallies_of(page.organization, page.name)) IS NOT TRUE
        FOR UPDATE SKIP LOCKED) locked
), skipped AS (
    DELETE FROM wa_outbox.skipped_rows WHERE ctid = ANY (ARRAY(
        SELECT found.ctid FROM empty, LATERAL (
            SELECT ctid FROM wa_outbox.skipped_rows s WHERE s.organization = empty.organization AND s.batch = empty.name
            OFFSET 0) found
        LIMIT 20000))
), batches AS (
    -- One that had skipped rows stays for the next pass, which may have more of them to delete.
    DELETE FROM wa_outbox.batches WHERE ctid = ANY (ARRAY(
        SELECT place FROM empty WHERE (
            SELECT true FROM wa_outbox.skipped_rows s WHERE s.organization = empty.organization AND s.batch = empty.name
            LIMIT 1) IS NULL))
), tallies AS (
    DELETE FROM wa_outbox.batch_tallies t USING empty
    WHERE t.organization = ANY (ARRAY[empty.organization]) AND t.batch = ANY (ARRAY[empty.name])
), topics AS (
    DELETE FROM wa_outbox.topics
    WHERE topic = ANY (ARRAY(SELECT wa_outbox.batch_topic(organization, name) FROM empty)) AND session_id IS NULL
)
SELECT * FROM page ORDER BY organization, name OFFSET 199
