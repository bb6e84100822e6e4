-- An organization's usage: the totals, and the changes that are not in them yet.
--
-- $1  the organization
-- $2  the first day, and $3 the last, or null
-- $4  only this session's, or null
-- $5  only this batch's, or null
-- $6  how many rows at most
SELECT day, session, nullif(country, '') AS country, category,
    sum(sent)::bigint AS sent, sum(delivered)::bigint AS delivered, sum(billable)::bigint AS billable
FROM (
    SELECT batch, day, session_id, country, category, sent, delivered, billable FROM wa_outbox.usage_totals
    WHERE organization = $1 AND day BETWEEN coalesce($2::date, '-infinity') AND coalesce($3::date, 'infinity')
    UNION ALL
    SELECT batch, change.* FROM wa_outbox.usage_changes, wa_outbox.unfolded_usage(usage, messages) AS change
    WHERE seq > 0 AND organization = $1
) counts, LATERAL (SELECT split_part(name, '~', 1) AS session FROM wa_outbox.sessions WHERE id = session_id LIMIT 1) s
WHERE (day >= $2) IS NOT FALSE AND (day <= $3) IS NOT FALSE
    AND (session_id = $4::int) IS NOT FALSE AND (batch = $5::text) IS NOT FALSE
GROUP BY day, session, country, category
HAVING sum(sent) > 0
ORDER BY day, session, country, category
LIMIT $6
