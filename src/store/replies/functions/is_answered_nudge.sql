-- Whether a reply has ended a message with cancel_on_reply. The reply's post cancels it at once, unless an app has
-- locked it or not committed it yet, so every claim asks too. Other messages pay only for the condition.
CREATE OR REPLACE FUNCTION wa_outbox.is_answered_nudge(m wa_outbox.messages) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN m.cancel_on_reply THEN wa_outbox.has_replied(m.organization, m.session_id, m.chat_jid, m.created_at) ELSE false END
$$;
