-- The id that a message's fallback has, whenever it fires. One that fires again after a failover is then the same row.
-- Its time is when the original became due.
CREATE FUNCTION wa_outbox.id_of_fallback(m wa_outbox.messages) RETURNS uuid LANGUAGE sql VOLATILE AS $$
    SELECT (left(wa_outbox.id_at(greatest(m.created_at, m.send_at) + interval '1 microsecond')::text, 19)
        || '8' || left(encode(sha256(uuid_send(m.id)), 'hex'), 15))::uuid
$$;
