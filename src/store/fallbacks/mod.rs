//! Firing fallbacks, in the commit that ends their originals.

use sqlx::{FromRow, query_as};
use tracing::{error, info};
use uuid::Uuid;

use crate::{
    rules::fallback::Original,
    store::{Error, Result, Transaction},
    telemetry,
};

#[derive(FromRow)]
pub(super) struct Fired {
    id: Uuid,
    fallback_id: Uuid,
    session: String,
}

impl Fired {
    /// Once it is committed.
    pub(super) fn report(&self) {
        info!(outbox_id = %self.id, fallback_id = %self.fallback_id, session = self.session, "message falls back");
        telemetry::count_fallback(&self.session);
    }
}

impl Transaction {
    /// Those of the messages whose fallback has not fired.
    pub async fn originals(&mut self, ids: &[Uuid]) -> Result<Vec<Original>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        self.connection.all(query_as(include_str!("originals.sql")).bind(ids)).await
    }

    /// The messages must be locked.
    pub async fn fire_fallbacks(&mut self, ids: &[Uuid]) -> Result<()> {
        if ids.is_empty() || self.try_to_fire(ids).await?.is_ok() {
            return Ok(());
        }
        // An app's own constraint on one fallback must not keep the results of calls from being written.
        for id in ids {
            if let Err(error) = self.try_to_fire(&[*id]).await? {
                error!(outbox_id = %id, %error, "the database refuses to store a message's fallback");
            }
        }
        Ok(())
    }

    async fn try_to_fire(&mut self, ids: &[Uuid]) -> Result<Result<()>> {
        self.connection.script("SAVEPOINT fallbacks").await?;
        match self.connection.all(query_as(include_str!("fire.sql")).bind(ids)).await {
            Ok(fired) => {
                self.fired.extend(fired);
                self.connection.script("RELEASE fallbacks").await.map(Ok)
            }
            Err(error @ (Error::Refused(_) | Error::Other(_))) => {
                self.connection.script("ROLLBACK TO fallbacks").await.map(|()| Err(error))
            }
            Err(error) => Err(error),
        }
    }

    /// For the messages that this transaction has failed or found undelivered, and has not resent.
    pub(super) async fn fall_back(&mut self) -> Result<()> {
        let (ids, now) = (std::mem::take(&mut self.may_fall_back), self.now);
        let originals = self.originals(&ids).await?;
        let firing = originals.iter().filter(|original| original.fires_at_its_end(now)).map(|original| original.id);
        self.fire_fallbacks(&firing.collect::<Vec<_>>()).await
    }
}
