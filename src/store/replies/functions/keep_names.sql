-- Makes the links between the writer's names last as long as the reply, which may carry only one of them. An erasure
-- finds it by way of those. It waits for no other transaction.
CREATE OR REPLACE FUNCTION wa_outbox.keep_names(reply wa_outbox.received) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    person CONSTANT text[] := wa_outbox.names_of_person(reply.organization, reply.names);
BEGIN
    UPDATE wa_outbox.aliases SET seen_at = reply.received_at WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM wa_outbox.aliases
        WHERE name = ANY (person) AND organization = reply.organization AND other = ANY (person)
            -- As a difference, so that no plan reads the index by age.
            AND reply.received_at - seen_at > '0 s'
        FOR UPDATE SKIP LOCKED));
END
$$;
