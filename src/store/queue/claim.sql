-- Claims messages for several sessions at once: moves their rows from the queue into a lease, and makes them
-- `sending`. It returns every queue row that it looked at, with what it found there. The gates must be locked.
--
-- $1  the time
-- $2  the fence
-- $3  when the leases end
-- $4  the heavy messages that there is memory for
-- $5  the requests: `RequestRow` in claim.rs
-- $6  the process
WITH requests AS MATERIALIZED (
    SELECT * FROM jsonb_to_recordset($5) AS r (
        request int, session_id int, ordered bool, is_careful bool, first_lease bigint, key_scope text,
        has_opt_outs bool, needs_category bool, closed bigint[], quota bigint, spent_from_lane smallint, lane smallint, due_at timestamptz,
        seq bigint, most int, lines bigint[])
), live_leases AS MATERIALIZED (
    SELECT lease.*
    FROM requests r, LATERAL (
        SELECT seq, since, lines FROM wa_outbox.leases
        WHERE session_id = r.session_id AND seq >= r.first_lease
        ORDER BY seq
    ) lease
), found AS MATERIALIZED (
    SELECT r.request, q.address, q.message_id, q.due_at, q.seq, q.since, q.line, q.weight, q.record,
        r.needs_category, r.key_scope, r.has_opt_outs, CASE
        WHEN q.due_at > $1 THEN 'later'
        WHEN wa_outbox.must_wait(q.batch, q.template, q.recipient, q.lane, q.is_probe, r.closed, r.quota, r.spent_from_lane)
            THEN 'waits'
        WHEN r.ordered AND (
            q.line IN (SELECT unnest(lines) FROM live_leases)
                AND (SELECT min(since) FROM live_leases WHERE q.line = ANY (lines)) <= q.since
            OR NOT q.parked AND q.seq <> (
                SELECT seq FROM wa_outbox.queue
                WHERE line = q.line
                    AND NOT wa_outbox.must_wait(
                        batch, template, recipient, lane, is_probe, r.closed, r.quota, r.spent_from_lane)
                ORDER BY started DESC, since, seq
                LIMIT 1)
            ) THEN 'blocked'
        -- An earlier row of its line, which may have waited for the same thing, is about to be brought back.
        WHEN r.ordered AND NOT q.started AND coalesce(q.batch, q.recipient) IS NOT NULL AND EXISTS (
            SELECT FROM wa_outbox.queue
            WHERE line = q.line AND NOT started AND since > '9999-01-01' AND (waited_since, seq) < (q.since, q.seq)
                AND (batch = q.batch OR recipient = q.recipient)
                AND NOT wa_outbox.must_wait(batch, template, recipient, lane, NULL, r.closed, r.quota, r.spent_from_lane)
            ) THEN 'locked'
        WHEN q.weight > 0 AND q.message_id <> ALL ($4) THEN 'heavy'
        WHEN r.is_careful AND NOT wa_outbox.takes_status(q.message_id, 'sending', NULL) THEN 'refused'
        ELSE 'free' END AS kind
    FROM requests r, LATERAL (
        (
            -- The lane's next rows that are due and, if there is room, the first that is not.
            SELECT * FROM (
                SELECT ctid AS address, * FROM wa_outbox.queue
                WHERE NOT parked AND session_id = r.session_id AND lane = r.lane
                    AND (due_at, seq) >= (r.due_at, r.seq) AND due_at <= $1
                ORDER BY due_at, seq
                LIMIT r.most
                FOR UPDATE SKIP LOCKED
            ) due
            UNION ALL (
                SELECT ctid, * FROM wa_outbox.queue
                WHERE NOT parked AND session_id = r.session_id AND lane = r.lane AND due_at > $1
                ORDER BY due_at, seq
                LIMIT 1
            )
            LIMIT r.most
        )
        UNION ALL
        -- The first row of each line that was freed, if it is parked and its turn has come.
        SELECT first.*
        FROM (SELECT unnest(r.lines) AS line) AS freed, LATERAL (
            SELECT ctid, * FROM wa_outbox.queue
            WHERE line = freed.line
            ORDER BY started DESC, since, seq
            LIMIT 1
        ) first
        WHERE first.parked AND (first.due_at, first.seq) < (r.due_at, r.seq)
    ) q
), claimed AS (
    UPDATE wa_outbox.messages m
    SET status = 'sending', claim = $2, attempts = attempts + 1, tries = tries + 1, due_since = since,
        revision = revision + 1
    FROM found
    WHERE kind = 'free' AND m.id = ANY (ARRAY[message_id]) AND status = 'queued'
        AND NOT cancel_asked AND NOT wa_outbox.is_answered_nudge(m)
        AND (expires_at > $1) IS NOT FALSE AND (m.xmax = 0 OR wa_outbox.try_lock(m.id))
    RETURNING request, address, message_id, due_at, seq, since, line, found.weight, record, session_id, organization,
        key_scope, has_opt_outs, needs_category, tries, setbacks, round, in_doubt, resent, chat_jid, purpose, batch,
        CASE WHEN expires_at < '9999-12-31 00:00+00' THEN expires_at END AS expires_at,
        -- Format version 1 stored no template.
        coalesce(template, CASE WHEN found.weight = 0 THEN wa_outbox.template_of(body) END) AS template,
        CASE WHEN found.weight = 0 THEN body::text END AS body,
        CASE WHEN error_code = 'validation_error' THEN error_message END AS mistake,
        revision, wa_outbox.as_claimed(m), metadata::text, slim_body::text, wa_outbox.extras_of(m) AS extras
), unclaimed AS MATERIALIZED (
    SELECT request, address, message_id, due_at, seq, line, weight, CASE
        WHEN kind <> 'free' THEN kind
        ELSE coalesce((
            SELECT CASE WHEN status <> 'queued' THEN NULL
                WHEN cancel_asked OR expires_at <= $1 OR wa_outbox.is_answered_nudge(m) THEN 'lapsed' ELSE 'locked' END
            FROM wa_outbox.messages m WHERE id = message_id
        ), 'orphan') END AS kind
    FROM found
    WHERE message_id NOT IN (SELECT message_id FROM claimed)
), dequeued AS (
    DELETE FROM wa_outbox.queue
    WHERE ctid = ANY (ARRAY(SELECT address FROM claimed UNION ALL SELECT address FROM unclaimed WHERE kind = 'orphan'))
), leased AS (
    INSERT INTO wa_outbox.leases (session_id, fence, until, key_scope, message_ids, lines, process)
    SELECT session_id, $2, $3, min(key_scope), array_agg(message_id), array_agg(line), $6
    FROM claimed
    GROUP BY session_id
    RETURNING seq
)
SELECT *, least((SELECT min(seq) FROM live_leases), (SELECT min(seq) FROM leased)) AS first_lease
FROM (
    SELECT request, message_id, due_at, seq, line, weight, 'claimed' AS kind, NULL AS address,
        $2 AS fence, since, tries AS attempts, setbacks, round, in_doubt, resent, expires_at, body, mistake,
        coalesce(record, '{}') AS record, template, batch IS NOT NULL AS in_batch,
        CASE WHEN template IS NOT NULL THEN wa_outbox.recipient_hash(chat_jid) END AS recipient,
        CASE WHEN has_opt_outs
            THEN wa_outbox.is_suppressed(organization, session_id, chat_jid, purpose, template, batch)
            ELSE false END AS suppressed,
        CASE WHEN needs_category AND template IS NOT NULL
            THEN wa_outbox.template_category(session_id, organization, template) IS NOT DISTINCT FROM 'MARKETING'
            ELSE false END AS marketing_template,
        session_id, revision, as_claimed, metadata, slim_body, extras
    FROM claimed
    UNION ALL
    SELECT request, message_id, due_at, seq, line, weight, kind, address::text,
        NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL,
        NULL, NULL, NULL, NULL,
        NULL, NULL, NULL, NULL, NULL, NULL, NULL
    FROM unclaimed
) AS findings
