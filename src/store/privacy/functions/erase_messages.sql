-- Takes the person out of these messages and their history, but for those that an app's open transaction has locked.
-- One that is `queued` or `sending` needs its chat until it ends, and is erased again then. The gates must be locked.
-- Returns how many had not been erased before.
CREATE OR REPLACE FUNCTION wa_outbox.erase_messages(message_ids uuid[]) RETURNS integer LANGUAGE plpgsql AS $$
DECLARE
    m record;
    lookups bigint[];
    words text[];
    erased integer := 0;
BEGIN
    FOR m IN
        SELECT id, session_id, chat_jid, wa_message_id, earlier_ids, wa_outbox.is_erased(body) AS was_erased
        FROM wa_outbox.messages WHERE id = ANY (message_ids) FOR NO KEY UPDATE SKIP LOCKED
    LOOP
        lookups := ARRAY(
            SELECT hashtextextended(given, m.session_id) FROM unnest(m.earlier_ids || m.wa_message_id) AS given
            WHERE given IS NOT NULL);
        WITH history AS MATERIALIZED (
            SELECT ctid AS address, lookup, error_message FROM wa_outbox.events
            WHERE message_id = m.id AND (status IS DISTINCT FROM 'sent' OR lookup IS NULL)
            UNION ALL
            SELECT ctid, lookup, error_message FROM wa_outbox.events
            WHERE lookup = ANY (lookups) AND message_id = m.id AND status = 'sent'
        ), cleared AS (
            UPDATE wa_outbox.events SET lookup = NULL, error_message = NULL
            WHERE ctid = ANY (ARRAY(SELECT address FROM history WHERE lookup IS NOT NULL OR error_message IS NOT NULL))
        )
        SELECT lookups || array_agg(lookup) FILTER (WHERE lookup IS NOT NULL), array_agg(error_message)
        INTO lookups, words FROM history;

        INSERT INTO wa_outbox.erased_ids (lookup) SELECT unnest(lookups) ON CONFLICT DO NOTHING;
        DELETE FROM wa_outbox.kept_files WHERE message_id = m.id;
        DELETE FROM wa_outbox.list_cells WHERE message_id = m.id;
        UPDATE wa_outbox.gates SET hold_reason = 'the provider''s words were about a person, and are erased'
        WHERE session_id = m.session_id AND (strpos(hold_reason, split_part(m.chat_jid, '@', 1)) > 0
            OR EXISTS (SELECT FROM unnest(words) AS said WHERE said <> '' AND strpos(hold_reason, said) > 0));
        UPDATE wa_outbox.messages
        SET body = '{"bodyDropped": "erased"}', slim_body = NULL, weight = 0, metadata = NULL, template = NULL,
            pricing = NULL, wa_message_id = NULL, earlier_ids = NULL, error_message = NULL,
            tag = NULL, traceparent = NULL, hours = NULL, zone = NULL, fallback = NULL,
            chat_jid = CASE WHEN status IN ('queued', 'sending') THEN chat_jid END,
            -- So that resend_unknown_after does not keep trying.
            resent = resent OR status = 'unknown'
        WHERE id = m.id;
        erased := erased + (NOT m.was_erased)::integer;
    END LOOP;
    RETURN erased;
END
$$;
