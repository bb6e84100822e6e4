//! Signs of trouble that hold no session: no worker, no receipts, and Meta's word on an account.

use sqlx::{FromRow, query, query_as};

use crate::{
    db::Connection,
    message::{AccountChange, AccountNews, Standing},
    store::{Result, Store, Time, Transaction, column},
    view::{Account, AccountLimit, AccountStanding, ReceiptsStopped, SessionReport},
};

const EVENTS_A_STEP: i64 = 10_000;

#[derive(FromRow)]
struct Row {
    silent_since: Option<Time>,
    silent_messages: Option<i64>,
    limit_since: Option<Time>,
    recipients: Option<i64>,
    standing: Option<Standing>,
    standing_since: Option<Time>,
    detail: Option<String>,
    until: Option<Time>,
}

pub(super) async fn add_to(connection: &mut Connection, reports: &mut [SessionReport]) -> Result<()> {
    let statement = query_as(include_str!("health.sql")).bind(column(&*reports, |report| report.tally.session_id));
    let rows: Vec<Row> = connection.all(statement).await?;
    for (report, row) in reports.iter_mut().zip(rows) {
        report.receipts_stopped =
            row.silent_since.zip(row.silent_messages).map(|(since, messages)| ReceiptsStopped { since, messages });
        let limit = row.limit_since.map(|since| AccountLimit { recipients: row.recipients, since });
        let standing = row.standing.zip(row.standing_since);
        let standing =
            standing.map(|(standing, since)| AccountStanding { standing, detail: row.detail, until: row.until, since });
        report.account = (limit.is_some() || standing.is_some()).then_some(Account { limit, standing });
    }
    Ok(())
}

impl Transaction {
    /// `account` is the session's own. Without one, the news is that session's alone. Older news changes nothing.
    pub async fn hear_of_account(
        &mut self,
        organization: &str,
        (session_id, account): (i32, Option<&str>),
        news: &AccountNews,
    ) -> Result<()> {
        let (topic, recipients, standing, detail, until) = match &news.change {
            AccountChange::Limit(recipients) => ("limit", recipients.map(i64::from), None, None, None),
            AccountChange::Standing { standing, detail, until } => {
                ("standing", None, Some(standing.as_str()), detail.as_deref(), *until)
            }
        };
        let statement = query(
            "INSERT INTO wa_outbox.account_news AS old (organization, account, topic, at, recipients, standing, detail, until)
            VALUES ($1, coalesce($2, 'session ' || $3::int), $4,
                CASE WHEN $5 < now() + interval '5 minutes' THEN $5 ELSE date_trunc('second', now()) END, $6, $7, $8, $9)
            ON CONFLICT (organization, account, topic) DO UPDATE SET at = excluded.at, recipients = excluded.recipients,
                standing = excluded.standing, detail = excluded.detail, until = excluded.until
            WHERE old.at <= excluded.at",
        );
        let statement = statement.bind(organization).bind(account).bind(session_id).bind(topic).bind(news.at);
        self.connection.run(statement.bind(recipients).bind(standing).bind(detail).bind(until)).await.map(drop)
    }
}

impl Store {
    /// Whether any process works the queue, and whether any message is queued.
    pub async fn has_worker_and_work(&self) -> Result<(bool, bool)> {
        let statement = query_as("SELECT wa_outbox.has_live_worker(), EXISTS (SELECT FROM wa_outbox.queue)");
        self.connection().await?.one(statement).await
    }

    pub async fn due_silence_sweeps(&self) -> Result<Vec<String>> {
        let names: Vec<(String,)> = self.all(query_as(include_str!("due_silence_sweeps.sql"))).await?;
        Ok(column(names, |(name,)| name))
    }

    /// One step. Says whether there may be more.
    pub async fn sweep_silences(&self, organization: &str) -> Result<bool> {
        let statement = query_as(include_str!("sweep_silences.sql")).bind(organization).bind(EVENTS_A_STEP);
        let read: Vec<(i64,)> = self.all(statement).await?;
        Ok(read == [(EVENTS_A_STEP,)])
    }
}
