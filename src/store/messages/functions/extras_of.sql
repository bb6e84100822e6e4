-- The options that few messages have, as JSON text for `message::Extras`. Null for a message without any.
CREATE FUNCTION wa_outbox.extras_of(m wa_outbox.messages) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN num_nonnulls(m.tag, m.traceparent, m.cancel_on_reply, m.hours, m.zone, m.fallback, m.fallback_of) > 0
        THEN jsonb_strip_nulls(jsonb_build_object('tag', m.tag, 'traceparent', m.traceparent,
            'cancel_on_reply', m.cancel_on_reply, 'hours', m.hours, 'zone', m.zone, 'fallback', m.fallback,
            'fallback_of', m.fallback_of))::text END
$$;
