//! An organization's opt-outs, as its operator sees and changes them.

mod list;

use std::collections::HashMap;

use chrono::{DateTime, Utc};
pub use list::OptOutList;
use serde::Serialize;
use utoipa::ToSchema;

use super::Outbox;
use crate::{
    message::{Recipient, Scope},
    store::{self, OptOut, OptOutFilter, OptOutReason},
    view,
};

/// Few enough that a customer's own request, which may need one of the rows, does not wait long.
const IMPORTED_AT_ONCE: usize = 2000;

#[derive(Serialize, ToSchema)]
pub struct Suppression {
    /// `+` and the digits of a number, or else the id that a send takes.
    pub to: String,
    pub scope: Scope,
    /// The operator's: `operator` or `import`. The customer's: `user_preferences`, `stop_word` or `refusal`.
    pub reason: String,
    pub since: DateTime<Utc>,
    /// The customer's reason, where an operator has taken over an entry that was the customer's.
    #[serde(rename = "customerReason", skip_serializing_if = "Option::is_none")]
    pub customer_reason: Option<String>,
}

view::page!(SuppressionPage, Suppression, String);

impl From<OptOut> for Suppression {
    fn from(OptOut { chat_jid, scope, reason, since, customer_reason }: OptOut) -> Self {
        Self { to: view::recipient(&chat_jid), scope, reason, since, customer_reason }
    }
}

impl Outbox {
    pub async fn opt_outs(
        &self,
        organization: &str,
        filter: &OptOutFilter<'_>,
        limit: u32,
    ) -> store::Result<SuppressionPage> {
        let mut found = self.store.opt_outs(organization, filter, limit + 1).await?;
        let next = view::cut_page(&mut found, limit, |last| last.chat_jid.clone());
        Ok(SuppressionPage { data: found.into_iter().map(Suppression::from).collect(), next })
    }

    /// The entry becomes the operator's, so the customer's own request to resume no longer removes it.
    pub async fn add_opt_out(&self, organization: &str, to: &Recipient, scope: Scope) -> store::Result<Suppression> {
        let chat_jid = to.jid();
        self.store.add_opt_outs(organization, &[(chat_jid.clone(), scope)], OptOutReason::Operator).await?;
        let stored = self
            .store
            .opt_outs(organization, &OptOutFilter { chat_jid: Some(&chat_jid), ..Default::default() }, 100)
            .await?;
        let stored = stored.into_iter().find(|entry| entry.chat_jid == chat_jid);
        stored.map(Suppression::from).ok_or_else(|| store::Error::Other("an opt-out was not stored".into()))
    }

    /// Whether adding this scope would let messages through that are forbidden now.
    pub async fn would_narrow_opt_out(&self, organization: &str, to: &Recipient, scope: Scope) -> store::Result<bool> {
        let filter = OptOutFilter { chat_jid: Some(&to.jid()), scope: Some(Scope::All), after: None };
        Ok(scope != Scope::All && !self.store.opt_outs(organization, &filter, 1).await?.is_empty())
    }

    /// Whoever added it. Says whether there was one.
    pub async fn remove_opt_out(&self, organization: &str, chat_jid: &str) -> store::Result<bool> {
        self.store.remove_opt_out(organization, chat_jid).await
    }

    /// Adds a list, in several transactions: after a failure it is imported again. Of a recipient's entries the widest
    /// counts, the one already stored included. Returns how many different recipients it has.
    pub async fn import_opt_outs(&self, organization: &str, entries: Vec<(String, Scope)>) -> store::Result<usize> {
        let mut widest = HashMap::new();
        for (chat_jid, scope) in entries {
            let known = widest.entry(chat_jid).or_insert(scope);
            if scope == Scope::All {
                *known = scope;
            }
        }
        let mut entries: Vec<_> = widest.into_iter().collect();
        entries.sort_unstable_by(|one, other| one.0.cmp(&other.0));
        for some in entries.chunks(IMPORTED_AT_ONCE) {
            self.store.add_opt_outs(organization, some, OptOutReason::Import).await?;
        }
        Ok(entries.len())
    }
}
