-- What other organizations than $1 have to do with a part of a post.
-- $2 the sender that it names, $3 the same as a Cloud API number, $4 its business account, $5 the mark of its secret.
SELECT
    coalesce(
        (SELECT bool_and(organization <> $1) FROM (
            SELECT organization FROM wa_outbox.identities JOIN wa_outbox.sessions ON id = session_id WHERE sender = $2
            UNION ALL
            -- Processes of format version 1 register only this.
            SELECT organization FROM wa_outbox.sessions WHERE number = $3) AS owners),
        (SELECT bool_and(organization <> $1) FROM wa_outbox.deleted_sessions WHERE sender = $2),
        (SELECT bool_and(organization <> $1)
        FROM wa_outbox.identities JOIN wa_outbox.sessions ON id = session_id WHERE account = $4),
        (SELECT bool_and(organization <> $1) FROM wa_outbox.deleted_sessions WHERE account = $4),
        false) AS own_it,
    EXISTS (SELECT FROM wa_outbox.identities JOIN wa_outbox.sessions ON id = session_id
        WHERE secret_mark = $5 AND organization <> $1) AS share_the_secret
