//! The messages that were accepted and then not delivered, by their receipts' codes.

use sqlx::{AssertSqlSafe, FromRow, query_as};

use super::outlook::RETRY_OBSTACLE;
use crate::{
    store::{Result, Store, Time, messages::filter::IN_DOUBT},
    view::AccountFault,
};

/// A code that a session's latest failed receipts have.
#[derive(FromRow)]
pub struct ReceiptCode {
    pub session_id: i32,
    pub session: String,
    pub provider: String,
    pub is_held: bool,
    pub code: String,
}

impl Store {
    /// Of the messages that were stored after `since`.
    pub async fn receipt_codes(&self, organization: &str, since: Time) -> Result<Vec<ReceiptCode>> {
        let statement = query_as(
            "SELECT s.id AS session_id, s.name AS session, s.provider, code,
                (SELECT hold IS NOT NULL FROM wa_outbox.gates WHERE session_id = s.id) IS TRUE AS is_held
            FROM wa_outbox.sessions s, LATERAL (
                SELECT DISTINCT provider_code AS code FROM (
                    SELECT provider_code FROM wa_outbox.events
                    WHERE delivery = 'failed' AND session_id = s.id AND message_id > (SELECT wa_outbox.id_at($2))
                    ORDER BY message_id DESC LIMIT 1000) latest) codes
            WHERE s.organization = $1 AND strpos(s.name, '~') = 0 AND code IS NOT NULL ORDER BY s.name, code",
        );
        self.all(statement.bind(organization).bind(since)).await
    }

    /// It counts up to 10,000 messages.
    pub async fn undelivered_for(&self, found: &ReceiptCode, since: Time) -> Result<Option<AccountFault>> {
        let statement = query_as(AssertSqlSafe(format!(
            "SELECT $3::text AS session, $2::text AS provider_code, max(at) AS last_at, count(DISTINCT found.id) AS undelivered,
                count(DISTINCT found.id) FILTER (WHERE is_resendable) AS resendable
            FROM (SELECT message_id, at FROM wa_outbox.events
                WHERE delivery = 'failed' AND session_id = $1 AND message_id > (SELECT wa_outbox.id_at($4)) AND provider_code = $2
                ORDER BY message_id DESC LIMIT 10000) receipts
            LEFT JOIN LATERAL (
                SELECT id, NOT {IN_DOUBT} AND {RETRY_OBSTACLE} IS NULL AS is_resendable FROM wa_outbox.messages m
                WHERE id = message_id AND delivery = 'failed' AND provider_code = $2 LIMIT 1) found ON true
            HAVING count(*) > 0"
        )));
        let statement = statement.bind(found.session_id).bind(&found.code).bind(&found.session).bind(since);
        Ok(self.all(statement).await?.pop())
    }
}
