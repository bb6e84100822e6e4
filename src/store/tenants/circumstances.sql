-- All that may keep one queued message. It has no row once the message has left the queue.
-- $1 the message.
SELECT now(), m.send_at, m.hours, m.zone, CASE WHEN q.waits_for IS NULL THEN q.due_at ELSE now() END AS due_at,
    m.cancel_asked OR (m.id <= b.cancel_up_to) IS TRUE
        OR EXISTS (SELECT FROM wa_outbox.deleted_sessions WHERE session_id = m.session_id) AS is_being_canceled,
    b.paused IS TRUE AS batch_is_paused,
    (SELECT coalesce(b.hours_due_at, b.weekly_due_at, now()) FROM wa_outbox.topics
    WHERE topic = q.batch AND reason = 'batch_hours' AND closed_from <= now()) AS batch_opens_at,
    (q.template = ANY (r.closed) AND q.is_probe IS NULL) IS TRUE AS template_is_paused,
    (q.waits_for IN (0, 1) OR q.recipient IS NOT NULL AND NOT wa_outbox.is_counted(r.pool, q.recipient) AND (
        SELECT counted >= CASE WHEN q.lane < 2 THEN most ELSE wa_outbox.ordinary_places(most) END
        FROM wa_outbox.pools WHERE id = r.pool)) IS TRUE AS is_over_the_limit,
    q.parked AS follows_another, g.paused AS session_is_paused, g.hold, g.resume_at,
    to_timestamp((g.budget ->> 'pause_between')::float8 / 1e9) AS next_send_at, wa_outbox.has_live_worker() AS has_worker
FROM (SELECT * FROM wa_outbox.messages WHERE id = $1 LIMIT 1) m
    CROSS JOIN (SELECT * FROM wa_outbox.queue WHERE message_id = $1 LIMIT 1) q
    CROSS JOIN LATERAL (SELECT * FROM wa_outbox.gates WHERE session_id = m.session_id LIMIT 1) g
    CROSS JOIN LATERAL wa_outbox.restrictions(m.session_id, now()) r
    LEFT JOIN LATERAL (SELECT * FROM wa_outbox.batches WHERE organization = m.organization AND name = m.batch LIMIT 1) b ON true
