-- The newest published replies of one person or group. It is part of a statement in lookup.rs.
--
-- $1  the organization
-- $2  the reply before which to go on
-- $3  how many
-- $5  any name of the chat
-- $6  only these sessions', or null
-- $7  whether what the person wrote in groups counts
SELECT found.* FROM unnest(wa_outbox.names_of_chat($1, $5)) AS jid, LATERAL (
    (SELECT id, text FROM wa_outbox.received
    WHERE chat_jid = ANY (ARRAY[jid]) AND organization = $1 AND id < $2 AND cardinality(awaited) IS NULL
        AND (session_id + 0 = ANY ($6::int[])) IS NOT FALSE
    ORDER BY chat_jid DESC, id DESC LIMIT $3)
    UNION ALL
    (SELECT id, text FROM wa_outbox.received
    WHERE $7 AND names[1] = ANY (ARRAY[jid]) AND names[1] <> chat_jid AND organization = $1 AND id < $2
        AND cardinality(awaited) IS NULL AND (session_id + 0 = ANY ($6::int[])) IS NOT FALSE
    ORDER BY names[1] DESC, id DESC LIMIT $3)
) found
ORDER BY id DESC
LIMIT $3
