-- The names of the sessions that are stopped, that lack receipts, whose account is not in good standing, or that have
-- a message which is `queued`, `sending` or `unknown`.
-- It steps from one such session to the next, so a session without any costs nothing but its gate.
WITH RECURSIVE queued (session_id) AS (
    SELECT 0
    UNION ALL
    SELECT least(
        (SELECT min(session_id) FROM wa_outbox.queue WHERE NOT parked AND session_id > queued.session_id),
        (SELECT min(session_id) FROM wa_outbox.queue WHERE parked AND session_id > queued.session_id),
        (SELECT min(session_id) FROM wa_outbox.leases WHERE session_id > queued.session_id))
    FROM queued
    WHERE session_id IS NOT NULL
), unsent (session_id) AS (
    SELECT 0
    UNION ALL
    SELECT (SELECT min(session_id) FROM wa_outbox.messages m WHERE m.unsent IS NOT NULL AND session_id > unsent.session_id)
    FROM unsent
    WHERE session_id IS NOT NULL
)
SELECT name FROM wa_outbox.sessions
WHERE id = ANY (ARRAY(
    SELECT session_id FROM queued
    UNION
    SELECT session_id FROM unsent u
    WHERE (SELECT true FROM wa_outbox.messages m WHERE m.session_id = u.session_id AND m.unsent = 'unknown' LIMIT 1)
    UNION
    SELECT session_id FROM wa_outbox.gates WHERE paused OR hold IS NOT NULL
    UNION
    SELECT session_id FROM wa_outbox.stopped_receipts()
    UNION
    SELECT coalesce(i.session_id, substring(n.account FROM '^session ([0-9]{1,9})$')::int)
    FROM wa_outbox.account_news n LEFT JOIN wa_outbox.identities i USING (account)
    WHERE standing <> 'good' AND (until <= now()) IS NOT TRUE))
