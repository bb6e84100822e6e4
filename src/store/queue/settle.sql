-- Writes changes of status, and takes the messages that were `sending` out of their leases. It returns the changes
-- that applied. A message that an app's open transaction has locked is left alone. The gates must be locked.
--
-- $1   the time
-- One element for each change:
-- $2   the message
-- $3   the fence that it must carry, or null for any
-- $4   the status that it must have
-- $5   its next status
-- $6   whether its attempt is given back
-- $7   whether the call may have sent it
-- $8   whether its next call needs a new idempotency key
-- $9   whether its files' bytes are kept for a resend; for a fallback they always are
-- $10  the provider's id for it
-- $11  the error's code,
-- $12  its words, and
-- $13  the provider's code
-- $14  whether its line is taken to have parked rows, which spares a look
-- $15  whether a cancel has brought it about
-- $16  when it was sent, if that was before
WITH changes AS (
    SELECT generate_series(0, cardinality($2::uuid[]) - 1) AS index, unnest($2) AS id, unnest($3::bigint[]) AS fence,
        unnest($4::text[]) AS previous, unnest($5::text[]) AS next, unnest($6::bool[]) AS refund,
        unnest($7::bool[]) AS in_doubt, unnest($8::bool[]) AS new_key, unnest($9::bool[]) AS keeps_files,
        unnest($10::text[]) AS wa_message_id, unnest($11::text[]) AS error_code, unnest($12::text[]) AS error_message,
        unnest($13::text[]) AS provider_code, unnest($14::bool[]) AS in_long_line,
        unnest($15::bool[]) AS is_cancel, unnest($16::timestamptz[]) AS sent_at
), changed AS (
    UPDATE wa_outbox.messages m
    SET status = c.next,
        revision = m.revision + 1,
        attempts = m.attempts - c.refund::int,
        tries = m.tries - c.refund::int,
        setbacks = m.setbacks + (c.next = 'queued')::int,
        round = m.round + c.new_key::int,
        in_doubt = m.in_doubt OR c.in_doubt,
        cancel_asked = m.cancel_asked OR c.is_cancel IS TRUE,
        delivery = CASE WHEN c.next = 'sent' AND c.error_code IS NOT NULL THEN 'failed' ELSE m.delivery END,
        wa_message_id = c.wa_message_id,
        error_code = c.error_code,
        error_message = c.error_message,
        provider_code = c.provider_code,
        sent_at = CASE WHEN c.next = 'sent' THEN coalesce(c.sent_at, $1) END,
        finished_at = CASE WHEN c.next <> 'queued' THEN $1 END,
        unsent = CASE WHEN c.next NOT IN ('sent', 'queued') THEN c.next END,
        body = CASE WHEN c.next = 'sent' AND NOT c.keeps_files AND m.fallback IS NULL
            THEN wa_outbox.slimmed(m.body, m.slim_body) ELSE m.body END,
        slim_body = CASE WHEN c.next <> 'sent' OR c.keeps_files OR m.fallback IS NOT NULL THEN m.slim_body END
    FROM changes c
    WHERE m.id = ANY (ARRAY[c.id]) AND m.status = c.previous AND (c.fence IS NULL OR m.claim = c.fence)
        AND (m.xmax = 0 OR wa_outbox.try_lock(m.id))
    RETURNING c.index, c.in_long_line, c.previous = 'sending' AS was_leased, m.id, m.session_id, m.attempts, m.claim,
        m.revision, m.cancel_asked, wa_outbox.fresh_lane(m.priority), wa_outbox.line(m.session_id, m.priority, m.chat_jid, m.id),
        m.fallback IS NOT NULL AS has_fallback,
        CASE WHEN c.next = 'sent' AND (c.keeps_files OR m.fallback IS NOT NULL)
            THEN m.slim_body IS NOT NULL OR m.body ?| '{media,medias,headerImage}' ELSE false END AS kept_files,
        wa_outbox.is_erased(m.body) AS is_erased, hashtextextended(m.wa_message_id, m.session_id) AS hashed_lookup
)
SELECT index, session_id, revision, attempts, fresh_lane, kept_files, is_erased, cancel_asked, has_fallback, hashed_lookup,
    CASE WHEN in_long_line THEN line ELSE (
        SELECT line FROM wa_outbox.queue WHERE parked AND session_id = changed.session_id AND line = changed.line LIMIT 1
    ) END AS line_with_parked_rows
FROM changed
WHERE (SELECT wa_outbox.release_leases(array_agg(id), array_agg(DISTINCT claim)) FROM changed WHERE was_leased)
    IS NOT FALSE
