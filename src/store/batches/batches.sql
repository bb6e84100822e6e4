-- An organization's batches with their counts, newest first. A batch without messages has a total of 0.
-- $1: the organization. $2: one batch's name, or null for a page. $3: the name that the page follows. $4: its length.
WITH unfolded AS (
    SELECT DISTINCT batch AS name FROM wa_outbox.batch_changes
    WHERE organization = $1 AND $2::text IS NULL
        AND (SELECT true FROM wa_outbox.batches b WHERE b.organization = $1 AND b.name = batch) IS NULL
), after AS (
    SELECT coalesce((SELECT created_at FROM wa_outbox.batches WHERE organization = $1 AND name = $3), 'infinity') AS time
), page AS (
    SELECT $2 COLLATE "C" AS name, 'infinity'::timestamptz AS place WHERE $2 IS NOT NULL
    UNION ALL
    SELECT name, 'infinity' FROM unfolded WHERE $3 IS NULL OR (name < $3 AND (SELECT time FROM after) = 'infinity')
    UNION ALL
    (SELECT name, created_at FROM wa_outbox.batches
    WHERE organization = $1 AND $2 IS NULL AND created_at > '-infinity'
        AND (created_at, name) < ((SELECT time FROM after), coalesce($3, ''))
    ORDER BY created_at DESC, name DESC LIMIT $4)
    ORDER BY place DESC, name DESC LIMIT $4
), calls AS MATERIALIZED (
    SELECT m.batch, count(*) AS sending
    FROM unnest(ARRAY(
            SELECT DISTINCT t.session_id FROM page, wa_outbox.tallies_of($1, page.name) t
            WHERE t.outcome = 'open' AND t.messages > 0)) AS used (session_id),
        LATERAL (SELECT unnest(message_ids) AS id FROM wa_outbox.leases WHERE session_id = used.session_id) leased,
        LATERAL (SELECT batch, status FROM wa_outbox.messages WHERE id = leased.id LIMIT 1) m
    WHERE m.status = 'sending'
    GROUP BY m.batch
)
SELECT page.name AS batch, coalesce(b.created_at, now()) AS created_at, b.hours, b.zone,
    CASE WHEN b.paused THEN 'paused' WHEN counted.open > 0 THEN 'active' ELSE 'done' END AS state,
    CASE WHEN b.paused THEN coalesce(b.reason, 'paused on request')
        WHEN counted.open = 0 THEN NULL
        WHEN b.cancel_up_to IS NOT NULL THEN 'it is being canceled'
        WHEN b.hours IS NOT NULL AND (
            SELECT closed_from <= now() FROM wa_outbox.topics
            WHERE topic = wa_outbox.batch_topic($1, page.name) AND reason = 'batch_hours')
        THEN format('it waits for its hours, %s in %s', b.hours, b.zone)
    END AS reason,
    b.cancel_up_to IS NOT NULL AS is_being_canceled, (b.cancels > 0) IS TRUE AS was_canceled,
    -- The first row to be due tells. One that backs off, or that is set aside for the batch, has become due before.
    CASE WHEN counted.open > 0 AND called.sending = 0 AND (
        SELECT true FROM (SELECT DISTINCT session_id FROM wa_outbox.tallies_of($1, page.name)) used, LATERAL (
            SELECT FROM wa_outbox.queue
            WHERE session_id = used.session_id AND waits_for = wa_outbox.batch_topic($1, page.name) LIMIT 1) aside
        LIMIT 1) IS NULL THEN (
        SELECT CASE WHEN since > now() THEN since END FROM wa_outbox.queue
        WHERE batch = wa_outbox.batch_topic($1, page.name) AND waits_for IS NULL ORDER BY due_at LIMIT 1)
    END AS scheduled_for,
    counted.*, counted.open - called.sending AS queued, called.sending
FROM page
    LEFT JOIN LATERAL (SELECT * FROM wa_outbox.batches WHERE organization = $1 AND name = page.name LIMIT 1) b ON true,
    LATERAL (SELECT coalesce((SELECT sending FROM calls WHERE batch = page.name), 0) AS sending) called,
    LATERAL (
        SELECT coalesce(sum(messages), 0)::bigint AS total,
            coalesce(sum(messages) FILTER (WHERE outcome = 'open'), 0)::bigint AS open,
            coalesce(sum(messages) FILTER (WHERE outcome IN ('sent', 'delivered', 'read', 'undelivered')), 0)::bigint AS sent,
            coalesce(sum(messages) FILTER (WHERE outcome = 'failed'), 0)::bigint AS failed,
            coalesce(sum(messages) FILTER (WHERE outcome = 'unknown'), 0)::bigint AS unknown,
            coalesce(sum(messages) FILTER (WHERE outcome = 'canceled'), 0)::bigint AS canceled,
            coalesce(sum(messages) FILTER (WHERE outcome = 'expired'), 0)::bigint AS expired,
            coalesce(sum(messages) FILTER (WHERE outcome IN ('delivered', 'read')), 0)::bigint AS delivered,
            coalesce(sum(messages) FILTER (WHERE outcome = 'read'), 0)::bigint AS read,
            coalesce(sum(messages) FILTER (WHERE outcome = 'undelivered'), 0)::bigint AS undelivered
        FROM wa_outbox.tallies_of($1, page.name)) counted
ORDER BY page.place DESC, page.name DESC
