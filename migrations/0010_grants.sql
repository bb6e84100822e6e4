-- Where functions are not public, whoever could call the earlier enqueue can call this one.
DO $$
DECLARE
    caller text;
BEGIN
    REVOKE ALL ON FUNCTION wa_outbox.enqueue FROM PUBLIC;
    FOR caller IN
        SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
        WHERE oid = 'wa_outbox.enqueue_without_tag'::regproc
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION wa_outbox.enqueue TO %s', caller);
    END LOOP;
END
$$;

REVOKE ALL ON FUNCTION wa_outbox.cancel FROM PUBLIC;

-- So that the earlier grants suffice for the new options. No row can be inserted without a grant on its session and body.
GRANT INSERT (tag, traceparent, cancel_on_reply, hours, zone, fallback) ON wa_outbox.messages TO PUBLIC;
