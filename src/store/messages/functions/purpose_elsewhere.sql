-- The purpose that keeps a message what it is in another session, which may not know its template's category.
-- Left open, a marketing template that stands in for a plain text still heeds an opt-out.
CREATE FUNCTION wa_outbox.purpose_elsewhere(m wa_outbox.messages) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN wa_outbox.is_marketing(m) THEN 'marketing' WHEN m.batch IS NOT NULL THEN 'transactional' ELSE m.purpose END
$$;
