-- Deletes some of what a person has written, in their own chats and in groups, and returns how many.
-- A hash of each stays for a while, so that a post which comes again stores nothing.
--
-- $1  the organization
-- $2  the person's names
-- $3  the time of the request. Later replies are new business
-- $4  how many of each kind
WITH deleted AS (
    DELETE FROM wa_outbox.received WHERE id = ANY (ARRAY(
        (SELECT id FROM wa_outbox.received WHERE chat_jid = ANY ($2) AND organization = $1 AND received_at <= $3
        ORDER BY chat_jid LIMIT $4)
        UNION ALL
        (SELECT id FROM wa_outbox.received
        WHERE names[1] = ANY ($2) AND names[1] <> chat_jid AND organization = $1 AND received_at <= $3
        ORDER BY names[1] LIMIT $4)))
    RETURNING digest
), remembered AS (
    INSERT INTO wa_outbox.erased_ids (lookup) SELECT hashtextextended(encode(digest, 'hex'), 0) FROM deleted
    ON CONFLICT DO NOTHING
)
SELECT count(*) FROM deleted
