-- Makes messages `sending` again as a journal has them, whatever an earlier state of the database says, so that
-- their results can be written as usual. One without a result gets a lease. Gives the ids that lacked the change.
-- The gates must be locked.
--
-- One element for each message:
-- $1  its id
-- $2  the revision that it is to reach
-- $3  its attempts after the result, or null if the call is still under way
-- $4  the revision of the claim, and
-- $5  the row as wa_outbox.as_claimed wrote it; both null if another process claimed it, or none did
-- $6  the time of the result
-- For all:
-- $7  when a new lease ends, and
-- $8  its process
WITH given AS MATERIALIZED (
    SELECT id, revision, attempts, claim_revision, row::wa_outbox.claimed AS was, at,
        (SELECT claim FROM wa_outbox.messages WHERE id = given.id) AS old_claim
    FROM unnest($1::uuid[], $2::int[], $3::int[], $4::int[], $5::text[], $6::timestamptz[])
        AS given (id, revision, attempts, claim_revision, row, at)
), reclaimed AS (
    UPDATE wa_outbox.messages m
    SET status = 'sending', unsent = NULL, finished_at = NULL, sent_at = NULL, wa_message_id = NULL, delivery = NULL,
        earlier_ids = CASE WHEN g.claim_revision > m.revision THEN (was).earlier_ids
            WHEN m.wa_message_id IS NOT NULL THEN m.earlier_ids || m.wa_message_id ELSE m.earlier_ids END,
        error_code = NULL, error_message = NULL, provider_code = NULL,
        -- Writing the result raises it once more.
        revision = g.revision - (g.attempts IS NOT NULL)::int,
        attempts = coalesce(g.attempts, (was).attempts),
        -- It can have been claimed only after its owner's retry, unless the mark is newer than the failover.
        cancel_asked = m.cancel_asked AND ((g.claim_revision > m.revision) IS NOT TRUE
            OR m.id IN (SELECT message_id FROM wa_outbox.reviews WHERE reason = 'marked')),
        template = coalesce(m.template, (was).template),
        (claim, tries, setbacks, round, resent, in_doubt, due_since) = (
            SELECT (was).fence, (was).tries - coalesce((was).attempts - g.attempts, 0), (was).setbacks, (was).round,
                (was).resent, (was).in_doubt, (was).due_since
            WHERE g.claim_revision > m.revision
            UNION ALL
            -- Only a message with a claim is found by a receipt.
            SELECT coalesce(m.claim, 0), m.tries, m.setbacks, m.round, m.resent, m.in_doubt, m.due_since
            WHERE (g.claim_revision > m.revision) IS NOT TRUE)
    FROM given g
    WHERE m.id = ANY (ARRAY[g.id]) AND m.revision < g.revision
        -- One that is `sent` goes back only for a resend that came later, and not if it has arrived.
        AND (m.status <> 'sent'
            OR m.sent_at <= coalesce(g.at, (was).due_since) AND coalesce(m.delivery, 'sent') IN ('sent', 'failed'))
    RETURNING m.id, m.session_id, m.claim, g.old_claim,
        wa_outbox.line(m.session_id, m.priority, m.chat_jid, m.id) AS line, g.attempts IS NULL AS is_under_way
), dequeued AS (
    DELETE FROM wa_outbox.queue WHERE message_id = ANY (ARRAY(SELECT id FROM reclaimed))
), released AS MATERIALIZED (
    SELECT wa_outbox.release_leases(array_agg(id), array_agg(DISTINCT old_claim)) FROM reclaimed
), leased AS (
    -- It reads `released`, so as to come after it.
    INSERT INTO wa_outbox.leases (session_id, fence, until, process, message_ids, lines)
    SELECT session_id, claim, $7, $8, array_agg(id), array_agg(line) FROM reclaimed, released
    WHERE is_under_way GROUP BY session_id, claim
)
SELECT id FROM reclaimed, released
