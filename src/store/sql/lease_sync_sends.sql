-- Leases the sync sends of one session, and saves what they have changed at its gate. The gate must be locked.
--
-- $1  the messages
-- $2  the fence
-- $3  when the lease ends
-- $4  the account at which their idempotency keys count, or ''
-- $5  the session, or null if its gate is unchanged
-- $6  the gate's hold, which is as it was or has ended
-- $7  the end of its probe's lease
-- $8  its evidence
-- $9  its budget
WITH saved AS (
    UPDATE wa_outbox.gates
    SET hold = $6, probe_until = $7, evidence = $8, budget = $9,
        hold_reason = CASE WHEN $6::text IS NOT NULL THEN hold_reason END,
        resume_at = CASE WHEN $6 IS NOT NULL THEN resume_at END,
        pauses = CASE WHEN $6 IS NOT NULL THEN pauses ELSE 0 END
    WHERE session_id = $5
)
INSERT INTO wa_outbox.leases (session_id, fence, until, key_scope, since, message_ids, lines)
SELECT session_id, $2, $3, $4, min(created_at), array_agg(id), array_agg(wa_outbox.line(session_id, priority, chat_jid, id))
FROM wa_outbox.messages
WHERE id = ANY ($1)
GROUP BY session_id
