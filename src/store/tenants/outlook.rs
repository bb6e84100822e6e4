//! What lies ahead of a message: why it waits, or why it cannot go again.

use sqlx::{AssertSqlSafe, query_as};
use uuid::Uuid;

use crate::{
    db::Connection,
    message::{Delivery, ErrorCode, RetryObstacle, Status},
    rules::outlook::Circumstances,
    store::{Result, Store, column},
    view::{MessageRecord, NoRetry},
};

/// The [`RetryObstacle`] of the message `m`, or null.
pub(super) const RETRY_OBSTACLE: &str = "CASE
    WHEN m.fallback_id IS NOT NULL THEN 'fell_back'
    WHEN NOT wa_outbox.can_be_sent_again(m.body) THEN 'body_gone'
    WHEN (SELECT true FROM wa_outbox.deleted_sessions d WHERE d.session_id = m.session_id) THEN 'session_deleted'
    WHEN m.expires_at <= now() THEN 'expired'
    WHEN wa_outbox.is_suppressed(m.organization, m.session_id, m.chat_jid, m.purpose, m.template, m.batch) THEN 'suppressed'
    END";

pub(in crate::store) async fn add_to(connection: &mut Connection, message: &mut MessageRecord) -> Result<()> {
    match (message.status, message.delivery) {
        (Status::Queued, _) => {
            let statement = query_as(include_str!("circumstances.sql")).bind(message.outbox_id);
            let found: Option<Circumstances> = connection.first(statement).await?;
            // These stay on a message after its wait, and tell nothing of a call.
            use ErrorCode::*;
            let code = message.error_code.as_deref().and_then(ErrorCode::parse);
            let has_waited = matches!(code, Some(TemplatePaused | RecipientLimit | OutsideHours | Moved | Resend));
            message.waiting = found.map(|found| found.waiting(message.explanation.filter(|_| !has_waited)));
        }
        (Status::Failed | Status::Unknown, _) | (Status::Sent, Some(Delivery::Failed)) => {
            let sql = format!("SELECT {RETRY_OBSTACLE} FROM wa_outbox.messages m WHERE id = $1");
            let found: Option<(Option<RetryObstacle>,)> =
                connection.first(query_as(AssertSqlSafe(sql)).bind(message.outbox_id)).await?;
            message.no_retry =
                found.and_then(|(found,)| found).map(|reason| NoRetry { reason, words: reason.explain() });
        }
        (Status::Sending | Status::Sent | Status::Canceled | Status::Expired, _) => {}
    }
    Ok(())
}

impl Store {
    /// Those that no [`RetryObstacle`] keeps. A retry of the others would only replace the reason why they failed.
    pub async fn worth_retrying(&self, messages: &[(i32, Uuid)]) -> Result<Vec<(i32, Uuid)>> {
        if messages.is_empty() {
            return Ok(Vec::new());
        }
        let sql = format!(
            "SELECT session_id, id FROM wa_outbox.messages m WHERE id = ANY ($1) AND {RETRY_OBSTACLE} IS NULL ORDER BY id"
        );
        self.all(query_as(AssertSqlSafe(sql)).bind(column(messages, |(_, id)| *id))).await
    }
}
