-- TRUNCATE fires no row trigger, so the batches would go on counting messages that are gone.
CREATE OR REPLACE FUNCTION wa_outbox.count_no_batch_rows() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    TRUNCATE wa_outbox.batch_changes, wa_outbox.batch_tallies, wa_outbox.list_cells, wa_outbox.skipped_rows;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER count_no_batch_rows AFTER TRUNCATE ON wa_outbox.messages
FOR EACH STATEMENT EXECUTE FUNCTION wa_outbox.count_no_batch_rows();
