-- For each of the sessions $1, in order: whether its receipts have stopped, and Meta's latest word on its account.
SELECT stopped.first_sent_at AS silent_since, stopped.messages AS silent_messages,
    most.at AS limit_since, most.recipients,
    -- Meta posts nothing when a restriction runs out.
    CASE WHEN state.until <= now() THEN 'good' ELSE state.standing END AS standing,
    CASE WHEN state.until <= now() THEN state.until ELSE state.at END AS standing_since,
    CASE WHEN (state.until <= now()) IS NOT TRUE THEN state.detail END AS detail,
    CASE WHEN state.until > now() THEN state.until END AS until
FROM unnest($1::int[]) WITH ORDINALITY AS wanted (id, place)
CROSS JOIN LATERAL (
    SELECT organization, coalesce((SELECT account FROM wa_outbox.identities WHERE session_id = wanted.id), 'session ' || wanted.id) AS account
    FROM wa_outbox.sessions WHERE id = wanted.id LIMIT 1) s
LEFT JOIN LATERAL (SELECT * FROM wa_outbox.stopped_receipts() WHERE session_id = wanted.id LIMIT 1) stopped ON true
LEFT JOIN LATERAL (
    SELECT * FROM wa_outbox.account_news WHERE (organization, account, topic) = (s.organization, s.account, 'limit') LIMIT 1) most ON true
LEFT JOIN LATERAL (
    SELECT * FROM wa_outbox.account_news WHERE (organization, account, topic) = (s.organization, s.account, 'standing') LIMIT 1) state ON true
ORDER BY place
