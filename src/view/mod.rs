//! What users are shown: the records of the API, of its OpenAPI document and of `--json`. The store fills them, and
//! the fronts write them out. No I/O.

mod batch;
mod event;
mod key;
mod message;
mod outlook;
mod reply;
mod session;
mod usage;

use std::time::Duration;

pub use batch::{BatchFailure, BatchPage, BatchPhase, BatchRecord, BatchState};
pub use event::{Event, EventFilter, EventId, EventNames, EventRow};
pub use key::{Capability, Key, KeyPage};
pub use message::{CancelResult, CanceledTag, MessagePage, MessageRecord, MoveResult, explain};
pub use outlook::{AccountFault, NoRetry, Waiting};
pub use reply::{ChatWindow, InReplyTo, ReplyPage, ReplyRecord, ThreadEntry, ThreadPage};
pub use session::{
    Account, AccountLimit, AccountStanding, Activity, CatalogState, Hold, PausedTemplate, ReceiptsStopped,
    RecipientAllowance, SessionReport, SessionState, Tally, TemplateList, TemplateRecord, Waits,
};
pub use usage::{UsageList, UsageRow};

/// Declares a page of a list, with its name in the OpenAPI document, its items and its cursor.
macro_rules! page {
    ($name:ident, $item:ident, $cursor:ident) => {
        #[derive(serde::Serialize, utoipa::ToSchema)]
        pub struct $name {
            pub data: Vec<$item>,
            /// The `cursor` of the next page; null on the last.
            pub next: Option<$cursor>,
        }
    };
}
pub(crate) use page;

/// Cuts `found`, which has more than `limit` if there is another page, and gives the next page's cursor.
pub fn cut_page<T, C>(found: &mut Vec<T>, limit: u32, cursor: impl FnOnce(&T) -> C) -> Option<C> {
    let has_more = found.len() > limit as usize;
    found.truncate(limit as usize);
    found.last().filter(|_| has_more).map(cursor)
}

/// `1 message`, `2 messages`.
pub fn count(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// In its two largest units, such as `3h 20m`.
pub fn span(seconds: f64) -> String {
    let exact = humantime::format_duration(Duration::from_secs(seconds as u64)).to_string();
    exact.split(' ').take(2).collect::<Vec<_>>().join(" ")
}

/// A phone number as people write it; any other chat as its JID.
pub fn recipient(jid: &str) -> String {
    jid.strip_suffix("@s.whatsapp.net").map_or_else(|| jid.to_owned(), |digits| format!("+{digits}"))
}
