//! An organization's opt-outs, as its operator sees and changes them.

mod list;

use std::collections::HashMap;

use chrono::{DateTime, Utc};
pub use list::OptOutList;
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    message::{Recipient, Scope},
    store::{self, OptOut, OptOutFilter, OptOutReason, Store},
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
}

#[derive(Serialize, ToSchema)]
pub struct SuppressionPage {
    pub data: Vec<Suppression>,
    /// The `cursor` of the next page; null on the last.
    pub next: Option<String>,
}

impl From<OptOut> for Suppression {
    fn from(OptOut { chat_jid, scope, reason, since }: OptOut) -> Self {
        let to = chat_jid.strip_suffix("@s.whatsapp.net").map(|digits| format!("+{digits}")).unwrap_or(chat_jid);
        Self { to, scope, reason, since }
    }
}

pub async fn page(
    store: &Store,
    organization: &str,
    filter: &OptOutFilter<'_>,
    limit: u32,
) -> store::Result<SuppressionPage> {
    let mut found = store.opt_outs(organization, filter, limit + 1).await?;
    let has_more = found.len() > limit as usize;
    found.truncate(limit as usize);
    let next = found.last().filter(|_| has_more).map(|last| last.chat_jid.clone());
    Ok(SuppressionPage { data: found.into_iter().map(Suppression::from).collect(), next })
}

/// The entry becomes the operator's, so the customer's own request to resume no longer removes it.
pub async fn add(store: &Store, organization: &str, to: &Recipient, scope: Scope) -> store::Result<Suppression> {
    let stored = store.add_opt_outs(organization, &[(to.jid(), scope)], OptOutReason::Operator).await?.pop();
    stored.map(Suppression::from).ok_or_else(|| store::Error::Other("an opt-out was not stored".into()))
}

/// Adds a list, in several transactions: after a failure it is imported again. Of a recipient's entries the widest
/// counts, the one already stored included. Returns how many different recipients it has.
pub async fn import(store: &Store, organization: &str, entries: Vec<(String, Scope)>) -> store::Result<usize> {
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
        store.add_opt_outs(organization, some, OptOutReason::Import).await?;
    }
    Ok(entries.len())
}
