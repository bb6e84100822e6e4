-- Reads an organization's next events, and counts for each session the messages that it has sent since the last receipt.
-- Returns how many events it read, or no row if another process has the sweep.
--
-- $1  the organization
-- $2  how many events to read
WITH sweep AS MATERIALIZED (
    SELECT last_seq FROM wa_outbox.silence_sweeps WHERE organization = $1 FOR UPDATE SKIP LOCKED
), next AS MATERIALIZED (
    SELECT e.* FROM sweep, LATERAL (
        -- A call that gets no id, such as a typing indicator, gets no receipt either.
        SELECT seq, at, session_id, message_id, status = 'sent' AND lookup IS NOT NULL AS is_send, delivery IS NOT NULL AS is_receipt
        FROM wa_outbox.events WHERE organization = $1 AND seq > sweep.last_seq
        ORDER BY seq LIMIT $2) e
), by_session AS MATERIALIZED (
    SELECT session_id,
        array_agg(seq) FILTER (WHERE is_send) AS sends, array_agg(at) FILTER (WHERE is_send) AS send_times,
        array_agg(seq) FILTER (WHERE is_receipt) AS receipts, array_agg(message_id) FILTER (WHERE is_receipt) AS subjects
    FROM next WHERE is_send OR is_receipt GROUP BY session_id
), heard AS MATERIALIZED (
    SELECT by_session.*, old.has_had_receipts, old.messages, old.first_sent_at, old.last_sent_at, (
        SELECT seq FROM (SELECT * FROM unnest(receipts, subjects) AS receipt (seq, subject) ORDER BY seq DESC LIMIT 100) newest
        -- That somebody reads yesterday's message says nothing of today's.
        WHERE ((SELECT sent_at FROM wa_outbox.messages WHERE id = subject) < old.first_sent_at - interval '1 minute') IS NOT TRUE
        LIMIT 1) AS last_receipt
    FROM by_session LEFT JOIN LATERAL (SELECT * FROM wa_outbox.silences s WHERE s.session_id = by_session.session_id LIMIT 1) old ON true
), saved AS (
    INSERT INTO wa_outbox.silences (session_id, has_had_receipts, messages, first_sent_at, last_sent_at)
    SELECT session_id, has_had_receipts IS TRUE OR receipts IS NOT NULL,
        since.count + CASE WHEN last_receipt IS NULL THEN coalesce(messages, 0) ELSE 0 END,
        least(since.first, CASE WHEN last_receipt IS NULL THEN first_sent_at END), coalesce(since.last, last_sent_at)
    FROM heard, LATERAL (
        SELECT count(*), min(at) AS first, max(at) AS last FROM unnest(sends, send_times) AS send (seq, at)
        WHERE seq > coalesce(last_receipt, 0)) since
    ON CONFLICT (session_id) DO UPDATE SET has_had_receipts = excluded.has_had_receipts, messages = excluded.messages,
        first_sent_at = excluded.first_sent_at, last_sent_at = excluded.last_sent_at
), advanced AS (
    UPDATE wa_outbox.silence_sweeps SET last_seq = (SELECT max(seq) FROM next)
    WHERE organization = $1 AND EXISTS (SELECT FROM next)
)
SELECT (SELECT count(*) FROM next) FROM sweep
