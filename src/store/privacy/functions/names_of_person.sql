-- The given chat JIDs of one person, their other spellings, and the names that providers or the list of opt-outs link
-- them with.
CREATE OR REPLACE FUNCTION wa_outbox.names_of_person(organization text, given text[]) RETURNS text[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
    spelled text[] := array_remove(given || ARRAY(SELECT wa_outbox.other_spelling(name) FROM unnest(given) AS name), NULL);
    known text[] := spelled;
    linked text[] := spelled;
BEGIN
    -- Two steps lead from a number by way of a user id to the id that has replaced it.
    FOR step IN 1..2 LOOP
        linked := ARRAY(
            SELECT DISTINCT spelling FROM wa_outbox.aliases a, unnest(ARRAY[other, wa_outbox.other_spelling(other)]) AS spelling
            WHERE a.name = ANY (linked) AND a.organization = names_of_person.organization AND spelling <> ALL (known)
            LIMIT 16);
        EXIT WHEN linked = '{}';
        known := known || linked;
    END LOOP;
    RETURN ARRAY(
        SELECT name FROM (
            SELECT unnest(spelled), 0
            UNION ALL
            SELECT unnest(known), 1
            UNION ALL
            SELECT unnest(s.names), 1 FROM wa_outbox.suppressions s
            WHERE s.organization = names_of_person.organization AND s.chat_jid = ANY (known)
        ) AS found (name, rank)
        WHERE name IS NOT NULL
        GROUP BY name ORDER BY min(rank), name LIMIT 16);
END
$$;
