-- Notes that the chat JIDs are one person's. It waits for no other transaction.
CREATE OR REPLACE FUNCTION wa_outbox.link_names(owner text, given text[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    person CONSTANT text[] := ARRAY(SELECT DISTINCT jid FROM unnest(given) AS jid WHERE jid NOT LIKE '%@g.us' LIMIT 8);
BEGIN
    IF cardinality(person) < 2 THEN
        RETURN;
    END IF;
    UPDATE wa_outbox.aliases SET seen_at = now() WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM wa_outbox.aliases
        WHERE name = ANY (person) AND organization = owner AND other = ANY (person) AND now() - seen_at > '1 minute'
        FOR UPDATE SKIP LOCKED));
    INSERT INTO wa_outbox.aliases (name, organization, other)
    SELECT one, owner, another FROM unnest(person) AS one, unnest(person) AS another
    WHERE one <> another
        AND (SELECT true FROM wa_outbox.aliases WHERE name = one AND organization = owner AND other = another LIMIT 1) IS NULL;
END
$$;
