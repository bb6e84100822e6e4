//! Reading the event stream.

use sqlx::query_as;

use crate::{
    store::{Result, Store, Transaction},
    view::{Event, EventFilter, EventId, EventRow},
};

/// A page stops growing at this many bytes of providers' payloads, which may have 4 MiB each, and of replies.
const PAGE_BYTES: i64 = 1 << 20;

pub struct EventPage {
    pub events: Vec<Event>,
    /// Where to go on: the last event, or later if the rest was looked at and did not match.
    pub resume_after: EventId,
}

/// Completes a CTE `picked` of event rows, in order, with what their envelopes need. Payloads are measured one by
/// one until the page is full, so those after it are not read.
macro_rules! envelopes {
    ($picked:literal) => {
        concat!(
            "WITH picked AS MATERIALIZED (
                SELECT *, CASE WHEN wa_outbox.event_name(message_id, attempt) = 'message.received'
                    THEN (payload ->> 'id')::uuid END AS reply_id
                FROM (",
            $picked,
            ") wanted
            ), page_end AS MATERIALIZED (
                SELECT seq FROM (
                    SELECT seq, sum(coalesce((SELECT octet_length(text) FROM wa_outbox.received WHERE id = reply_id),
                        octet_length(payload::text))) OVER (ORDER BY seq ROWS UNBOUNDED PRECEDING) AS bytes
                    FROM picked WHERE payload IS NOT NULL) measured
                WHERE bytes >= $2 LIMIT 1
            )
            SELECT e.*, (SELECT split_part(name, '~', 1) FROM wa_outbox.sessions WHERE id = e.session_id) AS session, m.*,
                CASE WHEN reply_id IS NOT NULL THEN wa_outbox.shown_reply(reply_id) END AS reply
            FROM picked e
            LEFT JOIN LATERAL (SELECT chat_jid, idempotency_key, metadata, tag, fallback_of, fallback_id,
                    CASE WHEN earlier_ids IS NULL THEN wa_message_id ELSE wa_outbox.id_at_event(id, e.seq) END AS wa_message_id
                FROM wa_outbox.messages
                WHERE id = e.message_id LIMIT 1) m ON true
            WHERE seq <= coalesce((SELECT seq FROM page_end), seq) ORDER BY seq"
        )
    };
}

impl Store {
    pub async fn events(
        &self,
        organization: &str,
        filter: EventFilter,
        after: EventId,
        most: u32,
    ) -> Result<EventPage> {
        let mut after = after;
        loop {
            let mut transaction = self.begin().await?;
            let last = transaction.last_event(organization).await?;
            let up_to = match filter == EventFilter::default() {
                true => last,
                false => transaction.end_of_stretch(organization, after).await?.unwrap_or(last).min(last),
            };
            let mut events = Vec::new();
            if up_to > after {
                let statement = query_as(envelopes!(
                    "SELECT * FROM wa_outbox.events WHERE organization = $1 AND seq > $3 AND seq <= $4 AND published
                        AND ($5::int IS NULL OR session_id = $5) AND wa_outbox.event_name(message_id, attempt) = ANY ($7)
                    ORDER BY seq LIMIT $6"
                ));
                let statement = statement.bind(organization).bind(PAGE_BYTES).bind(after).bind(up_to);
                let names: Vec<_> = filter.names.wanted().collect();
                let statement = statement.bind(filter.session_id).bind(i64::from(most)).bind(names);
                let rows: Vec<EventRow> = transaction.connection.all(statement).await?;
                events.extend(rows.into_iter().map(Event::from));
            }
            transaction.commit().await?;
            after = events.last().map_or(up_to.max(after), |event: &Event| event.id);
            if !events.is_empty() || up_to == last {
                return Ok(EventPage { resume_after: after, events });
            }
        }
    }

    pub async fn last_event(&self, organization: &str) -> Result<EventId> {
        let mut transaction = self.begin().await?;
        let last = transaction.last_event(organization).await?;
        transaction.commit().await?;
        Ok(last)
    }
}

impl Transaction {
    async fn last_event(&mut self, organization: &str) -> Result<EventId> {
        let statement = query_as("SELECT coalesce(max(seq), 0) FROM wa_outbox.events WHERE organization = $1");
        self.connection.one(statement.bind(organization)).await.map(|(id,)| id)
    }

    /// The events that a filter wants may lie far apart, so they are looked for a stretch of rows at a time.
    async fn end_of_stretch(&mut self, organization: &str, after: EventId) -> Result<Option<EventId>> {
        let statement = query_as(
            "SELECT seq FROM wa_outbox.events WHERE organization = $1 AND seq > $2 ORDER BY seq OFFSET 20000 LIMIT 1",
        );
        Ok(self.connection.first(statement.bind(organization).bind(after)).await?.map(|(id,)| id))
    }

    /// As many of these events as fit a page.
    pub(in crate::store) async fn events_by_id(&mut self, organization: &str, ids: &[i64]) -> Result<Vec<Event>> {
        let statement =
            query_as(envelopes!("SELECT * FROM wa_outbox.events WHERE organization = $1 AND seq = ANY ($3)"));
        let rows: Vec<EventRow> = self.connection.all(statement.bind(organization).bind(PAGE_BYTES).bind(ids)).await?;
        Ok(rows.into_iter().map(Event::from).collect())
    }
}
