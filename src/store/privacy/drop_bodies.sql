-- One step of a sweep for keep_bodies: it drops the bodies of the messages that the next events say have ended,
-- and what customers wrote in their replies, also in the providers' posts that brought those, and gateways' echoes.
-- It takes no gate, and waits for no lock: it stops short of a message that is locked, and meets it again next time.
-- Returns how many bodies it dropped and whether it got further, or no row if another process has the sweep.
--
-- $1  the organization
-- $2  keep_bodies in seconds
-- $3  how many events to look at
WITH sweep AS MATERIALIZED (
    SELECT keep, last_seq FROM wa_outbox.body_sweeps
    WHERE organization = $1 AND keep = $2 * interval '1 second'
    FOR UPDATE SKIP LOCKED
), next AS MATERIALIZED (
    SELECT e.*, e.at <= now() - sweep.keep AS is_old
    FROM sweep, LATERAL (
        SELECT seq, at, status, message_id, session_id, attempt FROM wa_outbox.events
        WHERE organization = $1 AND seq > sweep.last_seq
        ORDER BY seq
        LIMIT $3) e
), ended AS MATERIALIZED (
    SELECT seq, message_id FROM next, sweep
    WHERE is_old AND status IN ('sent', 'canceled', 'expired')
        AND (SELECT r.keep FROM wa_outbox.body_rules r WHERE r.session_id = next.session_id) = sweep.keep
        AND (SELECT status IN ('sent', 'canceled', 'expired') AND finished_at <= now() - sweep.keep
                AND NOT wa_outbox.is_dropped(body)
            FROM wa_outbox.messages WHERE id = message_id)
), locked AS MATERIALIZED (
    SELECT id FROM wa_outbox.messages
    WHERE id = ANY (ARRAY(SELECT message_id FROM ended)) AND status IN ('sent', 'canceled', 'expired')
    FOR NO KEY UPDATE SKIP LOCKED
), dropped AS (
    UPDATE wa_outbox.messages
    SET body = jsonb_build_object('bodyDropped', 'keep_bodies', 'digest', wa_outbox.body_digest(coalesce(slim_body, body))),
        slim_body = NULL, weight = 0, fallback = NULL
    WHERE id = ANY (ARRAY(SELECT id FROM locked)) AND NOT wa_outbox.is_dropped(body)
    RETURNING id
), cells AS (
    DELETE FROM wa_outbox.list_cells WHERE message_id = ANY (ARRAY(SELECT id FROM locked))
), heard AS MATERIALIZED (
    SELECT seq, wa_outbox.event_name(message_id, attempt) AS name FROM next, sweep
    WHERE is_old AND message_id IS NULL AND attempt IS NOT NULL AND sweep.keep = ANY (ARRAY(
        SELECT r.keep FROM wa_outbox.body_rules r
        WHERE r.session_id = ANY (wa_outbox.sessions_on_number(next.session_id))
            -- A post is the event of the session that it came to, but another on the number may have stored its reply,
            -- or have sent what it echoes (3).
            AND (r.session_id = next.session_id OR attempt = 3 OR wa_outbox.event_name(message_id, attempt) = 'provider.event'
                AND (SELECT true FROM wa_outbox.received WHERE session_id = r.session_id AND awaited IS NULL LIMIT 1))))
), dropped_posts AS (
    UPDATE wa_outbox.events SET payload = '{"bodyDropped": "keep_bodies"}'
    WHERE organization = $1 AND seq = ANY (ARRAY(SELECT seq FROM heard WHERE name = 'provider.event'))
), dropped_replies AS (
    UPDATE wa_outbox.received SET text = NULL, media = NULL, location = NULL
    WHERE id = ANY (ARRAY(
            SELECT (payload ->> 'id')::uuid FROM wa_outbox.events
            WHERE organization = $1 AND seq = ANY (ARRAY(SELECT seq FROM heard WHERE name = 'message.received'))))
        AND num_nonnulls(text, media, location) > 0
    RETURNING id
), reached AS MATERIALIZED (
    SELECT max(seq) AS seq FROM next
    WHERE seq < coalesce((SELECT min(seq) FROM (
        SELECT seq FROM next WHERE NOT is_old
        UNION ALL
        SELECT seq FROM ended WHERE message_id <> ALL (ARRAY(SELECT id FROM locked))) AS obstacles), seq + 1)
), advanced AS (
    UPDATE wa_outbox.body_sweeps SET last_seq = (SELECT seq FROM reached)
    WHERE organization = $1 AND keep = $2 * interval '1 second' AND (SELECT seq FROM reached) IS NOT NULL
)
SELECT (SELECT count(*) FROM dropped) + (SELECT count(*) FROM dropped_replies), (SELECT seq IS NOT NULL FROM reached) FROM sweep
