-- For a clock that was put back by `step`: nothing that has happened may lie ahead.
CREATE OR REPLACE FUNCTION wa_outbox.pull_back_times(step interval, moment timestamptz) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    -- A row must not be passed by one that was queued after it, so it takes the earliest time of those behind it.
    -- Only a row that waits for its `send_at` keeps a time that lies ahead. The next scan parks what has to wait.
    WITH waiting AS (
        SELECT q.message_id, q.line, q.seq, q.since, q.started, m.send_at,
            (m.send_at > moment) IS TRUE AS is_early, (m.send_at = q.since) IS TRUE AS is_scheduled
        FROM wa_outbox.queue q JOIN wa_outbox.messages m ON m.id = q.message_id
        WHERE q.waits_for IS NULL
    ), corrected AS (
        SELECT message_id, is_early, CASE WHEN is_early THEN send_at WHEN is_scheduled THEN since ELSE least(since, moment,
            min(since) FILTER (WHERE NOT (is_early OR is_scheduled OR started)) OVER (PARTITION BY line ORDER BY seq DESC))
            END AS since
        FROM waiting
    )
    UPDATE wa_outbox.queue q SET since = c.since, started = q.started AND NOT c.is_early, parked = false,
        due_at = CASE WHEN q.due_at = q.since THEN c.since ELSE greatest(q.due_at - step, c.since) END
    FROM corrected c
    WHERE q.message_id = c.message_id AND (q.since <> c.since OR q.due_at > greatest(q.since, moment) OR q.started AND c.is_early);

    UPDATE wa_outbox.queue SET waited_since = least(waited_since, moment) WHERE waited_since > moment;
    UPDATE wa_outbox.messages SET due_since = moment
    WHERE id = ANY (ARRAY(SELECT unnest(message_ids) FROM wa_outbox.leases)) AND coalesce(due_since, created_at) > moment;
    UPDATE wa_outbox.topics SET closed_from = moment WHERE closed_from > moment AND reason <> 'batch_hours';
    UPDATE wa_outbox.topics SET opened_at = moment WHERE opened_at > moment;
    UPDATE wa_outbox.recipients SET last_at = moment WHERE last_at > moment;
    UPDATE wa_outbox.early_receipts SET received_at = moment WHERE received_at > moment;
    UPDATE wa_outbox.suppressions SET changed_at = moment, since = least(since, moment),
        heard_at = CASE WHEN heard_at > moment THEN date_trunc('second', moment) ELSE heard_at END
    WHERE changed_at > moment;
    UPDATE wa_outbox.catalogs SET due_at = due_at - step;
    -- A fallback's timer that this brings too early is set anew.
    UPDATE wa_outbox.reviews SET due_at = moment WHERE due_at > moment;
    -- Sending hours are worked out anew.
    UPDATE wa_outbox.batches SET resumed_at = least(resumed_at, moment), cancel_due_at = cancel_due_at - step,
        hours_due_at = CASE WHEN hours_due_at IS NOT NULL THEN moment END,
        weekly_due_at = CASE WHEN weekly_due_at IS NOT NULL THEN moment END
    WHERE resumed_at > moment OR cancel_due_at IS NOT NULL OR hours_due_at IS NOT NULL OR weekly_due_at IS NOT NULL;
END
$$;
