//! Firing fallbacks, in the commit that ends their originals.

use sqlx::{FromRow, query, query_as};
use tracing::{error, info};
use uuid::Uuid;

use crate::{
    rules::fallback::{Original, split_off_too_heavy},
    store::{Error, Result, Transaction, column},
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
        let lock = query(
            "SELECT pg_advisory_xact_lock_shared(hashtextextended('wa_outbox.fallbacks ' || organization, 0))
            FROM wa_outbox.messages WHERE id = ANY ($1) AND fallback IS NOT NULL AND fallback_id IS NULL",
        );
        if self.connection.rows(lock.bind(ids)).await?.is_empty() {
            return Ok(Vec::new());
        }
        self.connection.all(query_as(include_str!("originals.sql")).bind(ids)).await
    }

    /// For an erasure or a batch's cancel, before it notes its newest message. A fallback is then either among those
    /// messages, or its original sees the request.
    pub(super) async fn wait_for_fallbacks(&mut self, organization: &str) -> Result<()> {
        let lock = query("SELECT pg_advisory_xact_lock(hashtextextended('wa_outbox.fallbacks ' || $1, 0))");
        self.connection.run(lock.bind(organization)).await.map(drop)
    }

    /// Takes out the originals whose bodies are too much for this transaction, and leaves them to a review.
    pub async fn put_off_too_heavy(&mut self, originals: &mut Vec<Original>) -> Result<()> {
        let later = column(split_off_too_heavy(originals), |original| (original.id, self.now));
        self.connection.allow_for(originals.iter().map(|original| original.weight).sum());
        self.set_timers(&later).await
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
        let ids = std::mem::take(&mut self.may_fall_back);
        let mut originals = self.originals(&ids).await?;
        originals.retain(Original::fires_at_its_end);
        self.put_off_too_heavy(&mut originals).await?;
        self.fire_fallbacks(&column(originals, |original| original.id)).await
    }
}
