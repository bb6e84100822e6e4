-- Deletes reviews, and returns their messages, which it has locked. One whose message an app's open transaction has
-- locked is put off instead. The session's gate must be locked.
--
-- $1  the reviews
-- $2  the session
WITH found AS MATERIALIZED (
    SELECT r.seq, r.reason, m.id AS message_id, m.session_id, m.revision, m.status, m.cancel_asked,
        wa_outbox.try_lock(m.id) AS is_ours
    FROM wa_outbox.reviews r JOIN wa_outbox.messages m ON m.id = ANY (ARRAY[r.message_id])
    WHERE r.seq = ANY ($1) AND m.session_id + 0 = $2
), taken AS (
    DELETE FROM wa_outbox.reviews WHERE seq = ANY (ARRAY(SELECT seq FROM found WHERE is_ours))
), put_off AS (
    UPDATE wa_outbox.reviews SET due_at = now() + interval '0.5 seconds'
    WHERE seq = ANY (ARRAY(SELECT seq FROM found WHERE NOT is_ours))
)
SELECT * FROM found WHERE is_ours ORDER BY seq
