-- The name under which a row of wa_outbox.events is published.
CREATE OR REPLACE FUNCTION wa_outbox.event_name(message_id uuid, attempt integer) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN message_id IS NOT NULL THEN 'message.status' WHEN attempt = 2 THEN 'message.received' ELSE 'provider.event' END
$$;
