//! Each organization's list of recipients who get no marketing, or nothing at all.
//!
//! A person may have an entry under each of their names. The widest of them counts for all.

use serde::Serialize;
use sqlx::{FromRow, Postgres, postgres::PgArguments, query::QueryAs, query_as, types::Json};

use crate::message::Scope;
use crate::store::{Result, Store, Time, Transaction, column};

/// How an entry came about. A customer's request removes only what a customer's request has added.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, sqlx::Type)]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub enum OptOutReason {
    Operator,
    Import,
    UserPreferences,
    StopWord,
    /// The provider refused a message because its recipient has opted out there.
    Refusal,
}

/// A customer's request to stop marketing, or to resume it.
#[derive(Debug, Clone, Serialize)]
pub struct OptOutRequest {
    pub organization: String,
    /// The chat JIDs of one person.
    pub names: Vec<String>,
    pub stop: bool,
    pub reason: OptOutReason,
    /// Now, if the provider does not say.
    pub at: Option<Time>,
}

#[derive(Debug, Clone, FromRow)]
pub struct OptOut {
    pub chat_jid: String,
    pub scope: Scope,
    pub reason: String,
    pub since: Time,
    /// How the customer had opted out, where an operator has taken the entry over.
    pub customer_reason: Option<String>,
}

#[derive(Default)]
pub struct OptOutFilter<'a> {
    /// Only this person's, under any of their names.
    pub chat_jid: Option<&'a str>,
    pub scope: Option<Scope>,
    /// The last chat JID of the page before.
    pub after: Option<&'a str>,
}

impl Transaction {
    /// Applies them in the order given, and says for each whether it counted or a newer one was known.
    pub async fn record_requests(&mut self, requests: &[OptOutRequest]) -> Result<Vec<bool>> {
        if requests.is_empty() {
            return Ok(Vec::new());
        }
        let statement = query_as(
            "SELECT ARRAY(SELECT written::text FROM wa_outbox.hear_wish(organization, names, stop, reason, at) AS written)
            FROM jsonb_to_recordset($1) AS request (organization text, names text[], stop boolean, reason text, at timestamptz)",
        );
        let written: Vec<(Vec<String>,)> = self.connection.all(statement.bind(Json(requests))).await?;
        let counted = column(&written, |(rows,)| !rows.is_empty());
        self.notes.opt_outs(written.into_iter().flat_map(|(rows,)| rows));
        Ok(counted)
    }

    /// Has an opt-out follow a person who has changed their number or user id. `names` has the old and the new ones.
    pub async fn share_opt_out(&mut self, organization: &str, names: &[String]) -> Result<()> {
        let statement = query_as(include_str!("share_opt_out.sql")).bind(organization).bind(names);
        self.write_opt_outs(statement).await.map(drop)
    }

    /// The statement returns each row that it writes, for the journal. Says whether there were any.
    async fn write_opt_outs(&mut self, statement: QueryAs<'_, Postgres, (String,), PgArguments>) -> Result<bool> {
        let rows = self.connection.all(statement).await?;
        let has_written = !rows.is_empty();
        self.notes.opt_outs(rows.into_iter().map(|(row,)| row));
        Ok(has_written)
    }
}

impl Store {
    /// Makes these the operator's entries, each recipient given once. An import never narrows an entry.
    pub async fn add_opt_outs(
        &self,
        organization: &str,
        entries: &[(String, Scope)],
        reason: OptOutReason,
    ) -> Result<()> {
        let statement = query_as(include_str!("add_opt_outs.sql"))
            .bind(organization)
            .bind(column(entries, |(chat_jid, _)| chat_jid.as_str()))
            .bind(column(entries, |(_, scope)| scope.as_str()))
            .bind(reason);
        let mut transaction = self.begin().await?;
        transaction.write_opt_outs(statement).await?;
        transaction.commit().await
    }

    /// Removes the person's entries, and says whether there were any. The rows stay, so that the customer's request
    /// does not count again if it is posted again.
    pub async fn remove_opt_out(&self, organization: &str, chat_jid: &str) -> Result<bool> {
        let statement = query_as(
            "WITH forgotten AS (
                DELETE FROM wa_outbox.own_opt_outs
                WHERE organization = $1 AND chat_jid = ANY (wa_outbox.names_of_person($1, ARRAY[$2])))
            UPDATE wa_outbox.suppressions SET scope = NULL, reason = 'operator', since = now(), changed_at = now()
            WHERE organization = $1 AND chat_jid = ANY (wa_outbox.names_of_person($1, ARRAY[$2])) AND scope IS NOT NULL
            RETURNING suppressions::text",
        );
        let mut transaction = self.begin().await?;
        let removed = transaction.write_opt_outs(statement.bind(organization).bind(chat_jid)).await?;
        transaction.commit().await.map(|()| removed)
    }

    /// In the order of their chat JIDs.
    pub async fn opt_outs(&self, organization: &str, filter: &OptOutFilter<'_>, most: u32) -> Result<Vec<OptOut>> {
        let statement = query_as(match filter.chat_jid {
            None => {
                "SELECT chat_jid, scope, reason, since,
                    (SELECT reason FROM wa_outbox.own_opt_outs WHERE organization = $1 AND chat_jid = s.chat_jid) AS customer_reason
                FROM wa_outbox.suppressions s
                WHERE organization = $1 AND chat_jid > coalesce($2, '') AND $3::text IS NULL AND scope = coalesce($4, scope)
                ORDER BY chat_jid LIMIT $5"
            }
            Some(_) => {
                "SELECT chat_jid, scope, reason, since,
                    (SELECT reason FROM wa_outbox.own_opt_outs WHERE organization = $1 AND chat_jid = s.chat_jid) AS customer_reason
                FROM wa_outbox.suppressions s
                WHERE organization = $1 AND chat_jid = ANY (wa_outbox.names_of_person($1, ARRAY[$3]))
                    AND chat_jid > coalesce($2, '') AND scope = coalesce($4, scope)
                ORDER BY chat_jid LIMIT $5"
            }
        });
        let statement = statement.bind(organization).bind(filter.after).bind(filter.chat_jid).bind(filter.scope);
        self.all(statement.bind(i64::from(most))).await
    }
}
