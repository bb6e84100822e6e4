//! Reviews: notes that ask a worker to look at a message, left by transactions that hold no gate.

mod tags;

use sqlx::{FromRow, query, query_as};
use uuid::Uuid;

use crate::{
    message::Status,
    rules::{claim::StoredExtras, rewind::Version},
    store::{Change, Locking, Next, Result, Store, Time, Transaction, Withdrawal, column},
};

/// From each end of each kind, so that a gate is never held for long.
const SLICE: i64 = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum Reason {
    /// An app's transaction has made it `canceled`. It lacks its event, and still has its row in the queue.
    Canceled,
    /// An app's transaction has set its `cancel_asked`.
    Marked,
    /// It is scheduled, and nothing has checked it yet.
    Check,
    /// Its fallback has an `after`.
    Fallback,
}

impl Reason {
    pub fn is_cancel(self) -> bool {
        matches!(self, Self::Canceled | Self::Marked)
    }
}

#[derive(FromRow)]
pub struct DueReview {
    pub seq: i64,
    pub reason: Reason,
    /// `None` if the message is gone.
    pub session_id: Option<i32>,
    /// No process that has its session has come to it.
    pub is_overdue: bool,
}

#[derive(FromRow)]
pub struct Review {
    pub reason: Reason,
    #[sqlx(flatten)]
    pub version: Version,
    status: Status,
    cancel_asked: bool,
}

/// A queued message, as far as a check needs it.
#[derive(FromRow)]
pub struct Unchecked {
    pub id: Uuid,
    pub chat_jid: String,
    /// `None` if it is too large to be read with others.
    pub body: Option<String>,
    pub mistake: Option<String>,
    #[sqlx(try_from = "Option<String>")]
    pub extras: StoredExtras,
}

impl Store {
    /// By session.
    pub async fn due_reviews(&self) -> Result<Vec<DueReview>> {
        let kinds = ["canceled", "marked", "check", "fallback"];
        self.all(query_as(include_str!("due_reviews.sql")).bind(&kinds[..]).bind(SLICE)).await
    }

    /// Those that cancels have left for these messages, by session.
    pub async fn reviews_of_tag(&self, organization: &str, tag: &str) -> Result<Vec<DueReview>> {
        let statement = query_as(
            "SELECT r.seq, r.reason, false AS is_overdue, m.session_id
            FROM (
                SELECT * FROM wa_outbox.reviews WHERE reason IN ('canceled', 'marked') LIMIT 1000) r,
                LATERAL (SELECT * FROM wa_outbox.messages WHERE id = r.message_id OFFSET 0) m
            WHERE m.organization = $1 AND m.tag = $2 ORDER BY session_id, seq",
        );
        self.all(statement.bind(organization).bind(tag)).await
    }

    /// For messages that are gone.
    pub async fn drop_reviews(&self, reviews: &[i64]) -> Result<usize> {
        let dropped = self.run(query("DELETE FROM wa_outbox.reviews WHERE seq = ANY ($1)").bind(reviews)).await?;
        Ok(dropped as usize)
    }

    /// Takes the reviews under the session's gate, and finishes the cancels among them.
    pub async fn begin_reviews(&self, session_id: i32, reviews: &[i64]) -> Result<(Transaction, Vec<Review>, Time)> {
        let (mut transaction, _, now) = self.begin_at_gates(vec![session_id], Locking::Wait).await?;
        let statement = query_as(include_str!("take_reviews.sql")).bind(reviews).bind(session_id);
        let reviews: Vec<Review> = transaction.connection.all(statement).await?;
        transaction.finish_cancels(&reviews, now).await?;
        Ok((transaction, reviews, now))
    }
}

impl Transaction {
    async fn finish_cancels(&mut self, reviews: &[Review], now: Time) -> Result<()> {
        let (mut canceled, mut queued) = (Vec::new(), Vec::new());
        // Without the mark, its owner has asked for a retry since.
        for Review { reason, version, status, .. } in reviews.iter().filter(|review| review.cancel_asked) {
            match (reason, status) {
                (Reason::Canceled, _) => canceled.push(version.message_id),
                (Reason::Marked, Status::Queued) => queued.push(version.message_id),
                (Reason::Marked, _) => self.notes.changes.cancels.push(*version),
                (Reason::Check | Reason::Fallback, _) => {}
            }
        }
        if !canceled.is_empty() {
            self.drop_orphans(&canceled).await?;
            // Writing the status once more gives it its event, and its place in the journal.
            let again = |id: &Uuid| Change { is_cancel: true, ..Change::new(*id, Status::Canceled, Next::Canceled) };
            self.settle(&column(&canceled, again), now).await?;
        }
        self.withdraw(&queued, Withdrawal::Cancel, now).await.map(drop)
    }

    /// Those of the messages that are queued, and were never in doubt.
    pub async fn unchecked(&mut self, ids: &[Uuid]) -> Result<Vec<Unchecked>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let statement = query_as(
            "SELECT id, coalesce(chat_jid, '') AS chat_jid, CASE WHEN weight = 0 THEN body::text END AS body,
                wa_outbox.extras_of(m) AS extras,
                CASE WHEN error_code = 'validation_error' THEN error_message END AS mistake
            FROM wa_outbox.messages m WHERE id = ANY ($1) AND status = 'queued' AND NOT in_doubt AND earlier_ids IS NULL",
        );
        self.connection.all(statement.bind(ids)).await
    }

    /// Has these messages' fallbacks looked at again, each at its time.
    pub async fn set_timers(&mut self, timers: &[(Uuid, Time)]) -> Result<()> {
        if timers.is_empty() {
            return Ok(());
        }
        let statement = query(
            "INSERT INTO wa_outbox.reviews (reason, message_id, due_at)
            SELECT 'fallback', * FROM unnest($1::uuid[], $2::timestamptz[])",
        );
        let statement = statement.bind(column(timers, |(id, _)| *id)).bind(column(timers, |(_, at)| *at));
        self.connection.run(statement).await.map(drop)
    }
}
