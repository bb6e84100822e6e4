//! Pausing a batch, and its sending hours. Both close its topic, which the workers obey.

use sqlx::{query, query_as};

use super::BatchName;
use crate::{
    input::hours::Hours,
    store::{BatchWait, Result, Store, Time, Transaction},
};

impl Store {
    /// Resuming starts the brake's count anew.
    pub async fn set_batch_paused(&self, batch: &BatchName, paused: bool) -> Result<()> {
        let statement = query(
            "UPDATE wa_outbox.batches SET paused = $3, reason = CASE WHEN $3 THEN reason END,
                resumed_at = CASE WHEN $3 THEN resumed_at ELSE clock_timestamp() END
            WHERE organization = $1 AND name = $2",
        );
        let mut transaction = self.begin_on_batch(batch).await?;
        transaction.connection.run(statement.bind(&batch.organization).bind(&batch.name).bind(paused)).await?;
        transaction.follow_pause(batch).await?;
        transaction.commit().await
    }

    /// `None` lets it send at any time.
    pub async fn set_batch_hours(&self, batch: &BatchName, hours: Option<&Hours>) -> Result<()> {
        let statement =
            query("UPDATE wa_outbox.batches SET hours = $3, zone = $4 WHERE organization = $1 AND name = $2")
                .bind(&batch.organization)
                .bind(&batch.name)
                .bind(hours.map(Hours::between))
                .bind(hours.map(Hours::zone));
        let mut transaction = self.begin_on_batch(batch).await?;
        transaction.connection.run(statement).await?;
        transaction.follow_hours(batch).await?;
        transaction.commit().await
    }

    /// For when its hours begin or end.
    pub async fn follow_batch_hours(&self, batch: &BatchName) -> Result<()> {
        let mut transaction = self.begin_on_batch(batch).await?;
        transaction.follow_hours(batch).await?;
        transaction.commit().await
    }

    /// Locks the batch's row, which is made if it is not there yet.
    pub(super) async fn begin_on_batch(&self, batch: &BatchName) -> Result<Transaction> {
        let statement = query(
            "INSERT INTO wa_outbox.batches (organization, name) VALUES ($1, $2)
            ON CONFLICT (organization, name) DO UPDATE SET touched_at = excluded.touched_at",
        );
        let mut transaction = self.begin().await?;
        transaction.connection.run(statement.bind(&batch.organization).bind(&batch.name)).await?;
        Ok(transaction)
    }
}

impl Transaction {
    /// A batch that is being canceled waits too, so that none of it is sent meanwhile.
    pub(super) async fn follow_pause(&mut self, BatchName { organization, name }: &BatchName) -> Result<()> {
        let statement = query_as(
            "SELECT paused OR cancel_up_to IS NOT NULL FROM wa_outbox.batches WHERE organization = $1 AND name = $2",
        );
        match self.connection.one(statement.bind(organization).bind(name)).await? {
            (true,) => self.close_batch(organization, name, BatchWait::Paused, None).await,
            (false,) => self.open_batch(organization, name, BatchWait::Paused).await,
        }
    }

    async fn follow_hours(&mut self, BatchName { organization, name }: &BatchName) -> Result<()> {
        let stored = query_as("SELECT hours, zone, now() FROM wa_outbox.batches WHERE organization = $1 AND name = $2");
        let (between, zone, now): (Option<String>, Option<String>, Time) =
            self.connection.one(stored.bind(organization).bind(name)).await?;
        let hours = between.zip(zone).and_then(|(between, zone)| Hours::parse(&between, &zone).ok());
        if hours.as_ref().is_none_or(|hours| hours.include(now)) {
            self.open_batch(organization, name, BatchWait::OutsideHours).await?;
        }
        let next_change = hours.as_ref().map(|hours| hours.next_change(now));
        if let Some(hours) = &hours {
            // Their end is written ahead, so that it holds even if nothing is running then.
            let from = next_change.filter(|_| hours.include(now));
            self.close_batch(organization, name, BatchWait::OutsideHours, from).await?;
        }
        // A process of the release before follows `hours_due_at`, and takes hours that it cannot read for none.
        let is_daily = hours.as_ref().is_some_and(Hours::are_one_daily_span);
        let due = query(
            "UPDATE wa_outbox.batches SET hours_due_at = $3, weekly_due_at = $4 WHERE organization = $1 AND name = $2",
        );
        let (daily, weekly) = if is_daily { (next_change, None) } else { (None, next_change) };
        self.connection.run(due.bind(organization).bind(name).bind(daily).bind(weekly)).await.map(drop)
    }
}
