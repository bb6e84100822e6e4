-- Whether a gateway's echo is of a message that was erased. It may name the person by an id that nothing else links to
-- them, so it is known by the message's id: Evolution's, WAHA's in its long form, or the gateway's.
CREATE OR REPLACE FUNCTION wa_outbox.is_erased_echo(echo jsonb, addressed integer) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    given CONSTANT text := coalesce(
        echo #>> '{data,key,id}', echo #>> '{payload,waMessageId}',
        regexp_replace(echo #>> '{payload,id}', '^true_[^_]*_([^_]*).*$', '\1'));
BEGIN
    RETURN EXISTS (SELECT FROM wa_outbox.erased_ids WHERE lookup = ANY (ARRAY(
        SELECT hashtextextended(given, session) FROM unnest(wa_outbox.sessions_on_number(addressed)) AS session)));
END
$$;
