//! How each session is doing: its state, its backlog and its last hour.

use chrono::{DateTime, Utc};
use sqlx::query_as;

use super::{health, waits};
use crate::{
    store::{Result, Store, column},
    view::{Activity, EventId, SessionReport, Tally},
};

pub struct NewActivity {
    pub minutes: Vec<Activity>,
    pub up_to: EventId,
    /// Where the last hour begins, by the database's clock.
    pub first_minute: DateTime<Utc>,
}

impl Store {
    /// The names of those that are in trouble or have open messages. `None` if there are at most `few` sessions in all.
    pub async fn sessions_with_news(&self, few: usize) -> Result<Option<Vec<String>>> {
        let mut connection = self.connection().await?;
        let beyond =
            query_as::<_, (i32,)>("SELECT id FROM wa_outbox.sessions WHERE strpos(name, '~') = 0 OFFSET $1 LIMIT 1");
        if connection.first(beyond.bind(few as i64)).await?.is_none() {
            return Ok(None);
        }
        let names: Vec<(String,)> = connection.all(query_as(include_str!("sessions_with_news.sql"))).await?;
        Ok(Some(names.into_iter().map(|(name,)| name).collect()))
    }

    /// Counts every queued message of the sessions that have none of the `tallies`, so it runs on request only.
    pub async fn reports(
        &self,
        organization: Option<&str>,
        names: Option<&[&str]>,
        tallies: &[Tally],
    ) -> Result<Vec<SessionReport>> {
        let statement = query_as(include_str!("session_reports.sql"))
            .bind(organization)
            .bind(names)
            .bind(column(tallies, |tally| tally.session_id))
            .bind(column(tallies, |tally| tally.open))
            .bind(column(tallies, |tally| tally.newest))
            .bind(column(tallies, |tally| tally.last_event.0));
        let mut connection = self.connection().await?;
        connection.begin_with(&[
            ("transaction_read_only", "on"),
            ("jit", "off"),
            ("enable_seqscan", "off"),
            ("max_parallel_workers_per_gather", "0"),
            ("statement_timeout", "10s"),
        ]);
        let mut reports: Vec<SessionReport> = connection.all(statement).await?;
        waits::add_to(&mut connection, &mut reports).await?;
        health::add_to(&mut connection, &mut reports).await?;
        connection.commit().await?;
        Ok(reports)
    }

    /// What the events after `after` add to the last hour, as far as the organization's latest 200,000 reach.
    pub async fn activity_since(&self, organization: &str, after: EventId) -> Result<NewActivity> {
        let bounds = query_as(
            "SELECT coalesce(max(seq), 0), date_trunc('minute', now() - interval '1 hour')
            FROM wa_outbox.events WHERE organization = $1",
        );
        let counts = query_as(include_str!("activity.sql"));
        let mut transaction = self.begin().await?;
        let (up_to, first_minute) = transaction.connection.one(bounds.bind(organization)).await?;
        let counts = counts.bind(organization).bind(after).bind(up_to).bind(first_minute);
        let minutes = transaction.connection.all(counts).await?;
        transaction.commit().await?;
        Ok(NewActivity { minutes, up_to, first_minute })
    }
}
