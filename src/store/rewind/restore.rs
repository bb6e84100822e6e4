//! After a restore nobody remembers what was sent, so whatever may have been is held as `unknown`.

use sqlx::{query, query_as};
use uuid::Uuid;

use crate::{
    message::{ErrorCode, Failure, Status},
    store::{Change, Filter, Next, Result, Store, Time, column},
};

/// Messages a transaction.
const STEP: usize = 500;
const PAGE: u32 = 5000;

impl Store {
    /// The unfinished messages that were due by `until`, or by now, each with its session.
    pub async fn may_have_gone_out(&self, session_id: Option<i32>, until: Option<Time>) -> Result<Vec<(i32, Uuid)>> {
        let mut found = Vec::new();
        for status in [Status::Sending, Status::Queued] {
            let messages = self.all_with_status(session_id, status).await?;
            for page in messages.chunks(PAGE as usize) {
                let statement = query_as(
                    "SELECT session_id, id FROM wa_outbox.messages
                    WHERE id = ANY ($1) AND greatest(created_at, send_at) <= coalesce($2, 'infinity')
                        AND (send_at > now()) IS NOT TRUE
                    ORDER BY id",
                );
                let statement = statement.bind(column(page, |(_, id)| *id)).bind(until);
                found.extend(self.connection().await?.patient().all::<(i32, Uuid)>(statement).await?);
            }
        }
        Ok(found)
    }

    /// Adds to `held` as it goes, so that the count is right after an error too.
    pub async fn hold_after_restore(
        &self,
        session_id: Option<i32>,
        messages: &[(i32, Uuid)],
        held: &mut u64,
    ) -> Result<()> {
        // An `unknown` of the backup may have had its one resend since.
        let unknown = self.all_with_status(session_id, Status::Unknown).await?;
        for step in unknown.chunks(STEP).chain(messages.chunks(STEP)) {
            *held += self.hold(step).await?;
        }
        Ok(())
    }

    async fn hold(&self, messages: &[(i32, Uuid)]) -> Result<u64> {
        let (mut transaction, ids, now) = self.begin_on(messages).await?;
        // `resent` keeps `resend_unknown_after` away, and only a message with a claim is settled by a receipt.
        let mark = query(
            "UPDATE wa_outbox.messages SET resent = true, claim = coalesce(claim, 0)
            WHERE id = ANY ($1) AND status IN ('queued', 'sending', 'unknown')",
        );
        transaction.connection.run(mark.bind(&ids)).await?;
        let failure = Failure::new(
            ErrorCode::Restored,
            "the database was restored from a backup, and it may have been sent since",
        );
        let mut held = 0;
        for from in [Status::Sending, Status::Queued] {
            let changes = column(&ids, |id| Change::new(*id, from, Next::Unknown(failure.clone())));
            held += transaction.settle_and_announce(&changes, now).await?.into_iter().map(u64::from).sum::<u64>();
        }
        transaction.commit().await?;
        Ok(held)
    }

    async fn all_with_status(&self, session_id: Option<i32>, status: Status) -> Result<Vec<(i32, Uuid)>> {
        let filter = Filter { session_id, status: Some(status), ..Filter::default() };
        let mut all: Vec<(i32, Uuid)> = Vec::new();
        loop {
            let after = all.last().map_or(Uuid::nil(), |(_, id)| *id);
            let page = self.matches(&filter, after, Uuid::max(), PAGE).await?;
            if page.is_empty() {
                return Ok(all);
            }
            all.extend(page);
        }
    }
}
