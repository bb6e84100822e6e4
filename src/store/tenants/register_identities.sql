-- Records the names of sessions, and makes the catalogs of their business accounts due where there is none yet
-- or the last read failed, since the token may be new.
-- $1 session ids, $2 their organizations, $3 senders, $4 business accounts, $5 marks of their secrets.
WITH given AS (
    SELECT * FROM unnest($1::int[], $2::text[], $3::text[], $4::text[], $5::bigint[])
        AS given (session_id, organization, sender, account, secret_mark)
), named AS (
    INSERT INTO wa_outbox.identities AS old (session_id, sender, account, secret_mark)
    SELECT session_id, sender, account, secret_mark FROM given ORDER BY session_id
    -- A command that runs without the secret in its environment leaves the mark as it is.
    ON CONFLICT (session_id) DO UPDATE
    SET sender = excluded.sender, account = excluded.account, secret_mark = coalesce(excluded.secret_mark, old.secret_mark)
    WHERE (old.sender, old.account, old.secret_mark)
        IS DISTINCT FROM (excluded.sender, excluded.account, coalesce(excluded.secret_mark, old.secret_mark))
), claimed AS (
    UPDATE wa_outbox.deleted_sessions
    SET sender = CASE WHEN (sender = ANY ($3)) IS NOT TRUE THEN sender END,
        account = CASE WHEN (account = ANY ($4)) IS NOT TRUE THEN account END
    WHERE sender = ANY ($3) OR account = ANY ($4)
)
INSERT INTO wa_outbox.catalogs AS old (organization, account)
SELECT DISTINCT organization, account FROM given WHERE account IS NOT NULL ORDER BY organization, account
ON CONFLICT (organization, account) DO UPDATE SET due_at = now() WHERE old.failures > 0
