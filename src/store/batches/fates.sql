-- What would become of each row of a list, and whether its recipient has had the like within a week.
-- $1 the session, $2 the organization, $3 the batch, $4 to $7 the rows, $8 whether a template's name is enough.
WITH given AS MATERIALIZED (
    SELECT chat_jid, body, wa_outbox.template_of(body) AS template, coalesce(
        (SELECT CASE WHEN m.session_id = $1 AND wa_outbox.same_body(m.body, listed.body) THEN 'known' ELSE 'changed' END
        FROM wa_outbox.messages m WHERE m.idempotency_key = listed.key AND m.organization = $2),
        (SELECT 'suppressed' FROM wa_outbox.suppressions s WHERE s.organization = $2
            AND s.chat_jid = ANY (ARRAY[listed.chat_jid, wa_outbox.other_spelling(listed.chat_jid)])
            AND wa_outbox.is_suppressed($2, $1, s.chat_jid, listed.purpose, wa_outbox.template_of(listed.body), $3)
            LIMIT 1),
        'new') AS standing
    FROM unnest($4::text[], $5::text[]::jsonb[], $6::text[], $7::text[]) AS listed (key, body, purpose, chat_jid)
)
SELECT standing, CASE WHEN standing = 'new' THEN (
    SELECT coalesce(m.batch, '')
    FROM unnest(ARRAY[given.chat_jid, wa_outbox.other_spelling(given.chat_jid)]) AS spelling (jid), LATERAL (
        -- Only the chat's latest, so that a row's cost has a bound. With `=`, the plan could walk the primary key.
        SELECT batch, template, status, delivery, finished_at, metadata, body, weight FROM wa_outbox.messages
        WHERE chat_jid BETWEEN spelling.jid AND spelling.jid AND organization = $2
        ORDER BY chat_jid DESC, id DESC LIMIT 50) m
    WHERE m.batch IS DISTINCT FROM $3 AND m.status IN ('queued', 'sending', 'sent', 'unknown')
        AND m.delivery IS DISTINCT FROM 'failed' AND coalesce(m.finished_at > now() - interval '7 days', true)
        AND (m.metadata ? 'testOf') IS NOT TRUE
        AND CASE WHEN $8 AND given.template IS NOT NULL
            THEN split_part(m.template, '/', 1) = split_part(given.template, '/', 1)
            ELSE m.weight = 0 AND wa_outbox.same_body(m.body, given.body) END
    LIMIT 1) END AS lately
FROM given
