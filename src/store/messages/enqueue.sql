-- Queues async sends. It returns a row for each, in order: its id, or null if its key is taken.
--
-- One element for each message: $1 its session, $2 its key, $3 its body, $4 when it is due, $5 when it expires,
-- $6 its priority, $7 its metadata, $8 its batch, $9 its purpose and $10 its organization.
-- $11 the era, as wa_outbox.require_era takes it
-- $12 each message's extras, as far as any has them
WITH given AS MATERIALIZED (
    -- Close together, so that those of two statements at once do not mingle.
    SELECT wa_outbox.id_at(statement_timestamp() + number * interval '1 microsecond') AS id, *
    FROM unnest($1::text[], $2::text[], $3::text[], $4::timestamptz[], $5::timestamptz[], $6::text[],
        $7::text[], $8::text[], $9::text[], $10::text[], $12::jsonb[]) WITH ORDINALITY AS given (
            session, key, body, send_at, expires_at, priority, metadata, batch, purpose, organization, extras, number)
    -- A key that an app's open transaction holds must not keep the rest of the group waiting.
    WHERE (SELECT set_config('lock_timeout', '100ms', true) || set_config('wa_outbox.is_checked', 'on', true)
        || CASE current_setting('synchronous_commit')
        WHEN 'off' THEN set_config('synchronous_commit', 'on', true) ELSE '' END) IS NOT NULL
        -- After a failover, the key's message may be about to be written back.
        AND (given.key IS NULL OR (SELECT wa_outbox.require_era($11)))
), stored AS (
    INSERT INTO wa_outbox.messages
        (id, session, idempotency_key, body, send_at, expires_at, priority, metadata, batch, purpose,
        organization, tag, traceparent, cancel_on_reply, hours, zone, fallback)
    SELECT id, session, key, body::jsonb, send_at, expires_at, priority, metadata::jsonb, batch, purpose,
        organization,
        extras ->> 'tag', extras ->> 'traceparent', (extras -> 'cancel_on_reply')::bool, extras ->> 'hours', extras ->> 'zone',
        extras -> 'fallback'
    FROM given
    ON CONFLICT ON CONSTRAINT one_message_per_key DO NOTHING
    RETURNING id
)
SELECT CASE WHEN id IN (SELECT id FROM stored) THEN id END FROM given
-- Once every key is ours, the commit waits for whatever it must, such as an app's that notifies.
WHERE (SELECT set_config('lock_timeout', '0', true) FROM (SELECT count(*) FROM stored) AS done
    WHERE count >= 0) IS NOT NULL
