-- Cancels without a gate, since an app may keep its transaction open. It locks only the messages' own rows, which
-- workers pass over, and leaves a review: a worker then writes the events and tidies the queue.
--
-- A message that a call may have sent, or still may, is only marked. So is a finished one, which stops its fallback
-- and any resend. `spared` are the messages that replace the others. `after` and `most` take a slice of a tag's.
CREATE FUNCTION wa_outbox.cancel_messages(
    owner text, wanted_tag text, wanted_key text, wanted_id uuid, spared uuid[],
    after uuid DEFAULT '00000000-0000-0000-0000-000000000000', most integer DEFAULT NULL
) RETURNS TABLE (id uuid, status text, canceled boolean)
LANGUAGE plpgsql SET enable_seqscan = off SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    -- After a failover a row may say `queued` until its call is written back.
    can_promise CONSTANT boolean := NOT EXISTS (
        SELECT FROM wa_outbox.era e
        WHERE e.is_current AND (e.server_run <> wa_outbox.server_run() OR wa_outbox.is_closed(e.closed)));
    locked uuid[] := '{}';
    more uuid[];
BEGIN
    IF owner IS NULL THEN
        RAISE foreign_key_violation USING MESSAGE = 'wa_outbox: unknown session';
    ELSIF num_nonnulls(wanted_tag, wanted_key, wanted_id) <> 1 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'wa_outbox: cancel takes one of tag, idempotency_key and id';
    END IF;
    IF spared IS NOT NULL THEN
        -- A write and no advisory lock: a transaction whose snapshot cannot see its rival's message then fails.
        INSERT INTO wa_outbox.replaced_tags
        VALUES (hashtextextended(wanted_tag, hashtextextended(owner, 0)), clock_timestamp())
        ON CONFLICT (hash) DO UPDATE SET at = excluded.at;
    END IF;

    IF wanted_tag IS NOT NULL THEN
        more := ARRAY(
            SELECT t.id FROM (
                SELECT * FROM wa_outbox.messages t
                WHERE t.tag = wanted_tag AND t.organization = owner AND t.id > after OFFSET 0) t
            WHERE t.id <> ALL (coalesce(spared, '{}')) AND (t.status IN ('queued', 'sending')
                OR NOT t.cancel_asked AND coalesce(t.delivery, 'sent') IN ('sent', 'failed'))
            ORDER BY t.id LIMIT most);
    ELSE
        more := ARRAY(SELECT t.id FROM wa_outbox.messages t
            WHERE (t.id = wanted_id OR t.idempotency_key = wanted_key) AND t.organization = owner);
    END IF;
    -- A fallback may have fired while we waited for its original.
    WHILE more <> '{}' LOOP
        locked := locked || more;
        more := ARRAY(SELECT t.fallback_id FROM wa_outbox.messages t WHERE t.id = ANY (more) ORDER BY t.id FOR NO KEY UPDATE);
        more := ARRAY(SELECT unnest(array_remove(more, NULL)) EXCEPT SELECT unnest(locked));
    END LOOP;

    RETURN QUERY
    WITH found AS MATERIALIZED (
        SELECT t.id, t.status, t.cancel_asked, t.fallback_id,
            can_promise AND t.status = 'queued' AND NOT t.in_doubt AND t.earlier_ids IS NULL AS ends
        FROM wa_outbox.messages t WHERE t.id = ANY (locked)
    ), ended AS (
        UPDATE wa_outbox.messages t
        SET status = 'canceled', unsent = 'canceled', finished_at = clock_timestamp(), cancel_asked = true,
            revision = t.revision + 1, error_code = 'canceled', error_message = 'canceled before it was sent',
            provider_code = NULL
        WHERE t.id = ANY (ARRAY(SELECT f.id FROM found f WHERE f.ends))
    ), marked AS (
        UPDATE wa_outbox.messages t SET cancel_asked = true
        WHERE t.id = ANY (ARRAY(SELECT f.id FROM found f WHERE NOT f.ends AND NOT f.cancel_asked))
    ), noted AS (
        INSERT INTO wa_outbox.reviews (reason, message_id, due_at)
        SELECT CASE WHEN f.ends THEN 'canceled' ELSE 'marked' END, f.id, 'epoch' FROM found f
        WHERE f.ends OR NOT f.cancel_asked
    )
    SELECT f.id, CASE WHEN f.ends THEN 'canceled' ELSE f.status END, f.ends OR f.status = 'canceled' AND f.fallback_id IS NULL
    FROM found f
    WHERE wanted_tag IS NULL OR most IS NOT NULL OR f.status IN ('queued', 'sending')
    ORDER BY f.id;
END
$$;
