-- What a batch's report tells of the list that it came from

ALTER TABLE wa_outbox.batches ADD COLUMN headings text[] NOT NULL DEFAULT '{}';
COMMENT ON COLUMN wa_outbox.batches.headings IS 'Of the lists that were imported, in their order.';

CREATE TABLE wa_outbox.list_cells (
    message_id uuid PRIMARY KEY,
    cells jsonb NOT NULL
);
COMMENT ON TABLE wa_outbox.list_cells IS 'The row of a list that became a message, by heading. It goes with the message''s body.';

CREATE TABLE wa_outbox.skipped_rows (
    organization text COLLATE "C" NOT NULL,
    batch text COLLATE "C" NOT NULL,
    number bigint NOT NULL,
    chat_jid text COLLATE "C",
    reason text NOT NULL,
    problem text,
    cells jsonb NOT NULL,
    PRIMARY KEY (organization, batch, number)
);
COMMENT ON TABLE wa_outbox.skipped_rows IS 'The rows that a batch''s latest import left out.';
CREATE INDEX skipped_rows_by_chat ON wa_outbox.skipped_rows (organization, chat_jid);

-- Opt-outs

-- No column of wa_outbox.suppressions, since the last release has prepared statements that return all of those.
CREATE TABLE wa_outbox.own_opt_outs (
    organization text COLLATE "C" NOT NULL,
    chat_jid text COLLATE "C" NOT NULL,
    reason text NOT NULL,
    PRIMARY KEY (organization, chat_jid)
);
COMMENT ON TABLE wa_outbox.own_opt_outs IS 'How a customer had opted out, before an operator took the entry over.';
