//! The options that choose messages.

use super::{arguments, context::Context, usage};
use crate::{
    input::text::suggestion,
    message::{Delivery, ErrorCode, Status},
    outbox::{Filter, Time},
};

#[derive(Default, PartialEq, clap::Args)]
#[group(id = "filter")]
pub struct Args {
    /// Only this session's messages
    #[arg(long, short, value_parser = arguments::word)]
    pub session: Option<String>,
    /// queued, sending, sent, failed, unknown, canceled or expired
    #[arg(long)]
    pub status: Option<Status>,
    /// What receipts have said: sent, failed (undelivered), delivered, read or played
    #[arg(long)]
    pub delivery: Option<Delivery>,
    /// The recipient, in any form that a send takes
    #[arg(long, visible_alias = "recipient", value_name = "RECIPIENT", value_parser = arguments::chat_jid)]
    to: Option<String>,
    /// Only the messages of this batch
    #[arg(long, value_name = "NAME", value_parser = arguments::word)]
    batch: Option<String>,
    /// Only the messages with this tag
    #[arg(long, value_parser = arguments::word)]
    pub tag: Option<String>,
    /// The message's error code, such as provider_refused
    #[arg(long, alias = "error", value_name = "CODE", value_parser = error_code)]
    error_code: Option<ErrorCode>,
    /// The provider's own code, from a reply or a receipt, such as 131042
    #[arg(long, value_name = "CODE", value_parser = arguments::word)]
    provider_code: Option<String>,
    /// Created since then: a duration such as 2h, a day (UTC) or a time
    #[arg(long, visible_alias = "newer-than", value_name = "WHEN", value_parser = arguments::past)]
    since: Option<Time>,
    /// Created before then and, if it is queued, due since before then
    #[arg(long, visible_alias = "before", value_name = "WHEN", value_parser = arguments::past)]
    older_than: Option<Time>,
}

impl Args {
    /// Whether any option but `--session` is given.
    pub fn narrows_a_session(&self) -> bool {
        *self != Self { session: self.session.clone(), ..Self::default() }
    }

    /// The tag, if no other option but `--session` is given.
    pub fn tag_alone(&self) -> Option<&str> {
        self.tag
            .as_deref()
            .filter(|_| *self == Self { session: self.session.clone(), tag: self.tag.clone(), ..Self::default() })
    }

    pub fn resolve(&self, context: &Context) -> anyhow::Result<Filter> {
        if self.since.zip(self.older_than).is_some_and(|(since, before)| since >= before) {
            return Err(usage(
                "no message is created after --since and before --older-than; are they the wrong way round?",
            ));
        }
        Ok(Filter {
            session_id: context.session_id(self.session.as_deref())?,
            status: self.status,
            delivery: self.delivery,
            provider_code: self.provider_code.clone(),
            chat_jid: self.to.clone(),
            batch: self.batch.clone(),
            tag: self.tag.clone(),
            error_code: self.error_code,
            created_since: self.since,
            older_than: self.older_than,
            ..Filter::default()
        })
    }
}

fn error_code(word: &str) -> Result<ErrorCode, String> {
    let word = word.trim().to_lowercase().replace(['-', ' '], "_").replace("cancelled", "canceled");
    // These are only ever in a message's history.
    let codes = ErrorCode::ALL.iter().filter(|code| !matches!(code, ErrorCode::Resend | ErrorCode::Moved));
    let words: Vec<_> = codes.map(|code| code.as_str()).collect();
    let hint = if word.starts_with(|c: char| c.is_ascii_digit()) {
        " (for a provider's own code, use --provider-code)".into()
    } else {
        suggestion(&word, words.iter().copied())
    };
    let code = ErrorCode::parse(&word).filter(|code| words.contains(&code.as_str()));
    code.ok_or_else(|| format!("no message can have this code{hint}; it must be one of {}", words.join(", ")))
}
