-- A reply's event holds only its id, so it goes with the reply, whoever deletes that.
CREATE OR REPLACE FUNCTION wa_outbox.drop_event_of_reply() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM wa_outbox.events
    WHERE lookup = hashtextextended('reply ' || OLD.id, OLD.session_id) AND payload ->> 'id' = OLD.id::text;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER drop_event_of_reply AFTER DELETE ON wa_outbox.received
FOR EACH ROW EXECUTE FUNCTION wa_outbox.drop_event_of_reply();
