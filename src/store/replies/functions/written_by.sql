-- The latest moment at which a reply may have been written. Providers cut its time to the second.
CREATE OR REPLACE FUNCTION wa_outbox.written_by(written_at timestamptz, received_at timestamptz) RETURNS timestamptz
LANGUAGE sql STABLE AS $$
    SELECT least(date_trunc('second', written_at) + interval '1 second', received_at)
$$;
