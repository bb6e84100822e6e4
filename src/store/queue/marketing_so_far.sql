-- For those of the claimed messages that are marketing: what the organization has sent that person of it lately.
--
-- $1  the messages
-- $2  their fence. Others that carry it are still to be ruled on, unless they are in
-- $3  those that this transaction has let through
-- $4  the start of the span
SELECT m.id AS message_id, (SELECT min(name) FROM unnest(names) AS name) AS person, earlier.*
FROM wa_outbox.messages m, wa_outbox.names_of_person(m.organization, ARRAY[m.chat_jid]) AS names, LATERAL (
    SELECT count(*) FILTER (WHERE NOT is_open) AS sent, count(*) FILTER (WHERE is_open) AS under_way
    -- After an earlier call that may have arrived, the present one's result changes nothing.
    FROM wa_outbox.messages other, LATERAL (SELECT other.status = 'sending' AND NOT (other.resent OR other.in_doubt)) AS call (is_open)
    WHERE other.chat_jid = ANY (names) AND other.organization || '' = m.organization AND other.id <> m.id AND CASE
        WHEN is_open THEN other.claim <> $2 OR other.id = ANY ($3)
        WHEN other.status = 'sending' THEN true
        WHEN coalesce(other.sent_at, other.finished_at) <= $4 THEN false
        -- One that may have arrived counts.
        ELSE other.status = 'unknown' OR other.resent OR other.status = 'queued' AND other.in_doubt
            OR other.status = 'sent' AND other.delivery IS DISTINCT FROM 'failed' END
        AND wa_outbox.is_marketing(other)
) earlier
-- The `||` keeps the index by chat from being read for this.
WHERE m.id = ANY ($1) AND m.chat_jid || '' IS NOT NULL AND wa_outbox.is_marketing(m)
