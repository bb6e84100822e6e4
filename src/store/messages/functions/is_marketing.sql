-- The sender's word counts first, then the template's category. Without either, a batch's messages are marketing.
CREATE FUNCTION wa_outbox.is_marketing(m wa_outbox.messages) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT coalesce(m.purpose = 'marketing', CASE WHEN m.template IS NOT NULL
        THEN wa_outbox.template_category(m.session_id, m.organization, m.template) = 'MARKETING' END, m.batch IS NOT NULL)
$$;
