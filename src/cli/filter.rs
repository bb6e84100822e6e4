//! The options that choose messages.

use super::{arguments, context::Context};
use crate::{
    message::Status,
    store::{Filter, Time},
};

#[derive(clap::Args)]
#[group(id = "filter")]
pub struct Args {
    /// Only this session's messages
    #[arg(long, short, value_parser = arguments::word)]
    pub session: Option<String>,
    /// queued, sending, sent, failed, unknown, canceled or expired
    #[arg(long)]
    pub status: Option<Status>,
    /// The recipient, in any form that a send takes
    #[arg(long, visible_alias = "recipient", value_name = "RECIPIENT", value_parser = arguments::chat_jid)]
    to: Option<String>,
    /// The message's error code, such as provider_refused
    #[arg(long, alias = "error", value_name = "CODE", value_parser = arguments::word)]
    error_code: Option<String>,
    /// Created since then: a duration such as 2h, a day (UTC) or a time
    #[arg(long, visible_alias = "newer-than", value_name = "WHEN", value_parser = arguments::past)]
    since: Option<Time>,
    /// Created before then
    #[arg(long, visible_alias = "before", value_name = "WHEN", value_parser = arguments::past)]
    older_than: Option<Time>,
}

impl Args {
    /// Whether any option but `--session` is given.
    pub fn narrows_a_session(&self) -> bool {
        let Self { session: _, status, to, error_code, since, older_than } = self;
        status.is_some() || to.is_some() || error_code.is_some() || since.is_some() || older_than.is_some()
    }

    pub fn resolve(&self, context: &Context) -> anyhow::Result<Filter> {
        Ok(Filter {
            organization: None,
            session_id: context.session_id(self.session.as_deref())?,
            status: self.status,
            chat_jid: self.to.clone(),
            key: None,
            error_code: self.error_code.as_deref().map(str::to_lowercase),
            created_since: self.since,
            created_before: self.older_than,
        })
    }
}
