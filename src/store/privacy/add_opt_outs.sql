-- Makes these the operator's entries, and returns each row that it wrote.
--
-- $1  the organization
-- $2  the chat JIDs, each once, and
-- $3  their scopes
-- $4  `operator`, or `import`, which never narrows an entry
WITH given AS (
    SELECT * FROM unnest($2::text[], $3::text[]) AS given (chat_jid, scope)
), narrowed AS (
    -- The widest entry of a person counts, so narrowing one narrows those under their other names.
    SELECT other.chat_jid, given.scope FROM given, wa_outbox.suppressions other
    WHERE $4 = 'operator' AND other.organization = $1 AND other.scope = 'all'
        AND other.chat_jid = ANY (wa_outbox.names_of_person($1, ARRAY[given.chat_jid]))
), remembered AS (
    INSERT INTO wa_outbox.own_opt_outs (organization, chat_jid, reason)
    SELECT $1, own.chat_jid, own.reason FROM given, LATERAL (
        SELECT * FROM wa_outbox.suppressions s WHERE s.organization = $1 AND s.chat_jid = given.chat_jid LIMIT 1) own
    WHERE own.scope IS NOT NULL AND own.reason NOT IN ('operator', 'import')
    ORDER BY own.chat_jid
    ON CONFLICT (organization, chat_jid) DO UPDATE SET reason = excluded.reason
)
INSERT INTO wa_outbox.suppressions AS old (organization, chat_jid, scope, reason, since)
SELECT $1, chat_jid, scope, $4, now() FROM (TABLE given UNION TABLE narrowed) AS entries
ORDER BY chat_jid
ON CONFLICT (organization, chat_jid) DO UPDATE SET
    scope = CASE WHEN $4 = 'import' AND old.scope = 'all' THEN 'all' ELSE excluded.scope END,
    since = CASE WHEN old.scope IS NULL THEN now() ELSE old.since END, reason = $4, changed_at = now()
RETURNING old::text
