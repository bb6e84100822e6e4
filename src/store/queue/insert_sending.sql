-- Stores one session's sync sends as `sending`, and then locks its gate, since an insert may wait for a key.
-- It returns those whose key was free, each with the gate. If there is none, the gate is left alone.
--
-- $1  the fence
-- One element for each message: $2 its session, $3 its key, $4 its body, $5 when it expires, $6 its priority,
-- $7 its metadata, $8 its batch, $9 its purpose and $10 its organization.
-- $11 the era, as wa_outbox.require_era takes it
-- $12 each message's extras, as far as any has them
-- $13 whether the session's marketing templates take a route of their own
WITH given AS MATERIALIZED (
    SELECT wa_outbox.id_at(clock_timestamp()) AS id, *
    FROM unnest($2::text[], $3::text[], $4::text[], $5::timestamptz[], $6::text[], $7::text[], $8::text[], $9::text[],
            $10::text[], $12::jsonb[]) WITH ORDINALITY
        AS given (session, key, body, expires_at, priority, metadata, batch, purpose, organization, extras, number)
    -- A key that an app's open transaction holds must not keep the others waiting. Locking the gate resets it.
    WHERE (SELECT set_config('lock_timeout', '50ms', true)) IS NOT NULL
), stored AS (
    INSERT INTO wa_outbox.messages (
        id, organization, session, idempotency_key, body, expires_at, priority, metadata, batch, purpose,
        status, attempts, tries, revision, claim, tag, traceparent, cancel_on_reply, hours, zone, fallback)
    SELECT id, organization, session, key, body::jsonb, expires_at, priority, metadata::jsonb, batch, purpose,
        'sending', 1, 1, 1, $1,
        extras ->> 'tag', extras ->> 'traceparent', (extras -> 'cancel_on_reply')::bool, extras ->> 'hours', extras ->> 'zone',
        extras -> 'fallback'
    FROM given
    ON CONFLICT ON CONSTRAINT one_message_per_key DO NOTHING
    RETURNING id, created_at, weight, template, chat_jid, purpose, batch,
        CASE WHEN template IS NOT NULL THEN wa_outbox.recipient_hash(chat_jid) END AS recipient,
        id AS message_id, session_id, revision, wa_outbox.as_claimed(messages), metadata::text, slim_body::text,
        wa_outbox.extras_of(messages) AS extras,
        CASE WHEN error_code = 'validation_error' THEN error_message END AS mistake
), locked AS MATERIALIZED (
    SELECT (gate).*, organization, now, closed, waits_for_templates, has_opt_outs, pool
    FROM wa_outbox.enter_gates((
        SELECT ARRAY[min(session_id)] FROM stored HAVING CASE WHEN count(*) > 0 THEN wa_outbox.require_era($11) END
    ), false)
)
SELECT array_position((SELECT array_agg(id ORDER BY number) FROM given), id)::bigint - 1 AS index, *,
    CASE WHEN has_opt_outs THEN wa_outbox.is_suppressed(organization, session_id, chat_jid, purpose, template, batch)
        ELSE false END AS suppressed,
    CASE WHEN $13 AND template IS NOT NULL
        THEN wa_outbox.template_category(session_id, organization, template) IS NOT DISTINCT FROM 'MARKETING'
        ELSE false END AS marketing_template
FROM stored LEFT JOIN locked USING (session_id)
