-- What providers tell us besides receipts: whose a notice is, what customers ask for, and the accounts' templates.

-- The names by which a provider's posts speak of each session. Every process sees all of them here, so none gives
-- a notice to the wrong organization because the right one is in another process's file.
CREATE TABLE wa_outbox.identities (
    session_id  integer PRIMARY KEY,
    -- The provider, a space, and its name for the sending number.
    sender      text COLLATE "C",
    -- Meta's id of the business account.
    account     text COLLATE "C",
    -- Equal for sessions whose posts are signed with the same secret, which cannot be had from it.
    secret_mark bigint
);

CREATE INDEX identities_by_sender ON wa_outbox.identities (sender);
CREATE INDEX identities_by_account ON wa_outbox.identities (account);
CREATE INDEX identities_by_secret ON wa_outbox.identities (secret_mark);

-- The reading of a business account's templates. Each organization reads its own copy, so that none can change
-- what counts as marketing for another by claiming its account.
CREATE TABLE wa_outbox.catalogs (
    organization text COLLATE "C" NOT NULL,
    account      text COLLATE "C" NOT NULL,
    -- Put off by the process that is reading, so that no other does.
    due_at       timestamptz NOT NULL DEFAULT now(),
    -- When the last whole read began, and how many requests it took.
    read_at      timestamptz,
    pages        integer NOT NULL DEFAULT 0,
    -- The reads that have failed since, and why the last one did.
    failures     integer NOT NULL DEFAULT 0,
    problem      text,
    PRIMARY KEY (organization, account)
);

CREATE INDEX catalogs_due ON wa_outbox.catalogs (due_at);

-- Reads and notices both write here, in any order. Category and state each keep the second that they are as of.
CREATE TABLE wa_outbox.templates (
    organization text COLLATE "C" NOT NULL,
    account      text COLLATE "C" NOT NULL,
    key          text COLLATE "C" NOT NULL,
    name         text NOT NULL,
    language     text NOT NULL,
    -- Meta's words, in upper case.
    category     text,
    category_at  timestamptz,
    state        text,
    state_at     timestamptz,
    -- As Meta lists them. Null until a read has seen the template.
    components   jsonb,
    PRIMARY KEY (organization, account, key)
);

-- An entry is the operator's or the customer's, as its reason says. Only the operator removes the operator's.
ALTER TABLE wa_outbox.suppressions
    -- When the customer last asked to stop or to resume, in whole seconds as providers give it.
    ADD COLUMN heard_at   timestamptz,
    -- All the names that this person is known by, so that a request under one of them counts for the others.
    ADD COLUMN names      text[],
    ADD COLUMN changed_at timestamptz NOT NULL DEFAULT now();

-- A customer asks to stop marketing, or to resume it. Returns the rows that it wrote: none, if a newer request is known.
CREATE FUNCTION wa_outbox.hear_wish(asker text, given_names text[], stop boolean, how text, given_at timestamptz)
RETURNS SETOF wa_outbox.suppressions LANGUAGE plpgsql AS $$
DECLARE
    -- A time far ahead would outrank everything that the customer says until then.
    asked_at timestamptz := date_trunc('second', CASE WHEN given_at < now() + interval '1 day' THEN given_at ELSE now() END);
    all_names text[] := ARRAY(
        SELECT name FROM (
            SELECT unnest(given_names), 0
            UNION ALL
            SELECT unnest(names), 1 FROM wa_outbox.suppressions WHERE organization = asker AND chat_jid = ANY (given_names)
        ) AS known (name, rank)
        GROUP BY name ORDER BY min(rank), name LIMIT 16);
BEGIN
    IF EXISTS (SELECT FROM wa_outbox.suppressions
        WHERE organization = asker AND chat_jid = ANY (all_names) AND heard_at > asked_at)
    THEN
        RETURN;
    END IF;
    RETURN QUERY
    INSERT INTO wa_outbox.suppressions AS old (organization, chat_jid, scope, reason, since, heard_at, names)
    SELECT asker, name, CASE WHEN stop THEN 'marketing' END, how, asked_at, asked_at, all_names
    FROM unnest(all_names) AS name ORDER BY name
    ON CONFLICT (organization, chat_jid) DO UPDATE SET
        heard_at = asked_at, names = all_names, changed_at = now(),
        (scope, reason, since) = (
            SELECT old.scope, old.reason, old.since WHERE old.scope IS NOT NULL AND (stop OR old.reason IN ('operator', 'import'))
            UNION ALL
            SELECT excluded.scope, excluded.reason, excluded.since
            WHERE old.scope IS NULL OR NOT (stop OR old.reason IN ('operator', 'import')))
    -- Within one second the later arrival counts. Meta's preferences come in any order, so there a stop does.
    WHERE old.heard_at IS NULL OR old.heard_at < asked_at
        OR old.heard_at = asked_at AND (stop OR how <> 'user_preferences' OR old.reason <> 'user_preferences')
    RETURNING old.*;
END
$$;

-- The category of a session's template, or null if it is not known.
CREATE FUNCTION wa_outbox.template_category(session_id integer, organization text, template text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT t.category FROM wa_outbox.templates t
        WHERE t.organization = template_category.organization AND t.key = template
            AND t.account = (SELECT i.account FROM wa_outbox.identities i WHERE i.session_id = template_category.session_id));
END
$$;
