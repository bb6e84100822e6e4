-- Whether any process works the queue. Those of format versions 1 and 2 do not say so.
CREATE FUNCTION wa_outbox.has_live_worker() RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT EXISTS (SELECT FROM wa_outbox.processes WHERE works_the_queue AND seen_at > now() - interval '5 s')
$$;
