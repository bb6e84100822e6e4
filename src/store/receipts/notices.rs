//! Notices: whatever a provider posts that is not a receipt. They change no message, so they take no gate.

use std::collections::HashSet;

use sqlx::{query, query_as};

use crate::message::Notice;
use crate::store::{
    Result, Store, Transaction, column,
    replies::intake::{ECHO, POST_WITH_REPLY},
    transaction::Entry,
};

impl Store {
    /// Begins a transaction that may publish notices for these sessions, given with their organizations.
    /// It has them to itself, so that two processes which get the same post do not both take it for news.
    pub async fn begin_notices(&self, sessions: &[(i32, &str)]) -> Result<Transaction> {
        let mut transaction = self.begin().await?;
        transaction.organizations.extend(sessions.iter().map(|(id, organization)| (*id, (*organization).to_owned())));
        let mut ids: Vec<i32> = transaction.organizations.keys().copied().collect();
        ids.sort_unstable();
        let lock = query(
            "SELECT pg_advisory_xact_lock(hashtextextended('wa_outbox.notices', id)) FROM unnest($1::int[]) AS id",
        );
        transaction.connection.run(lock.bind(ids)).await?;
        Ok(transaction)
    }
}

impl Transaction {
    /// Writes a `provider.event` for each notice that is not a redelivery, and says for each whether it was news.
    /// Each is given with its session, and with whether it holds a stored reply, which `keep_bodies` then drops here too.
    pub async fn publish(&mut self, notices: &[(i32, &Notice, bool)]) -> Result<Vec<bool>> {
        if notices.is_empty() {
            return Ok(Vec::new());
        }
        let statement = query_as(
            "SELECT EXISTS (SELECT FROM wa_outbox.events
                WHERE lookup = hashtextextended(notice.raw, notice.session_id)
                    AND (payload = notice.raw::jsonb OR attempt IS NOT NULL AND wa_outbox.is_dropped(payload))),
                CASE WHEN is_echo THEN wa_outbox.is_erased_echo(notice.raw::jsonb, notice.session_id) ELSE false END
            FROM unnest($1::int[], $2::text[], $3::boolean[]) AS notice (session_id, raw, is_echo)",
        );
        let texts = column(notices, |(_, notice, _)| notice.raw.to_string());
        let statement = statement.bind(column(notices, |(session_id, ..)| *session_id)).bind(&texts);
        let statement = statement.bind(column(notices, |(_, notice, _)| notice.is_echo));
        let seen: Vec<(bool, bool)> = self.connection.all(statement).await?;
        let (mut in_this_batch, mut news) = (HashSet::new(), Vec::new());
        for ((&(session_id, notice, has_reply), text), (seen, is_erased)) in notices.iter().zip(&texts).zip(seen) {
            let is_first = !notice.identified || (!seen && in_this_batch.insert((session_id, text)));
            let is_news = is_first && !is_erased && !notice.raw.is_null();
            if is_news {
                let (lookup, payload) = (notice.identified.then(|| text.clone()), Some(text.clone()));
                let attempt = has_reply.then_some(POST_WITH_REPLY).or(notice.is_echo.then_some(ECHO));
                self.entries.push(Entry { session_id, published: true, attempt, lookup, payload, ..Entry::default() });
            }
            news.push(is_news);
        }
        Ok(news)
    }
}
