-- Moves the oldest changes into the totals, and returns how many.
--
-- $1  how many at most
WITH taken AS (
    DELETE FROM wa_outbox.usage_changes WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM wa_outbox.usage_changes ORDER BY seq LIMIT $1 FOR UPDATE SKIP LOCKED))
    RETURNING organization, batch, usage, messages
), added AS (
    INSERT INTO wa_outbox.usage_totals AS old (organization, day, session_id, batch, country, category, sent, delivered, billable)
    SELECT organization, day, session_id, batch, country, category, sum(sent), sum(delivered), sum(billable)
    FROM taken, wa_outbox.unfolded_usage(usage, messages)
    GROUP BY 1, 2, 3, 4, 5, 6
    -- So that two workers lock the totals in one order.
    ORDER BY 1, 2, 3, 4, 5, 6
    ON CONFLICT (organization, day, session_id, batch, country, category) DO UPDATE
    SET sent = old.sent + excluded.sent, delivered = old.delivered + excluded.delivered, billable = old.billable + excluded.billable
)
SELECT count(*) FROM taken
