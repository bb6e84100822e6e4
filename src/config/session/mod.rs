//! The `[sessions.NAME]` tables.

mod only_to;
mod reply_words;

use std::time::Duration;

use self::{only_to::OnlyTo, reply_words::ReplyWords};
use super::Platform;
use crate::{
    input::{
        settings::{ConfigError, Settings},
        text::parse_duration,
    },
    provider::{Channel, Limit, live::Ours},
};

const DAY: Duration = Duration::from_hours(24);

pub struct SessionConfig {
    pub name: String,
    pub organization: String,
    pub channel: Channel,
    pub rules: SendingRules,
    /// The `[meta_apps.NAME]` whose address gets its receipts.
    pub meta_app: Option<String>,
}

/// The settings of a session that are the same for every provider.
#[derive(Debug, Clone)]
pub struct SendingRules {
    pub limits: Vec<Limit>,
    pub ordered: bool,
    pub resend_unknown_after: Option<Duration>,
    pub resend_undelivered: bool,
    pub on_template_paused: OnTemplatePaused,
    /// On the distinct recipients of templates.
    pub recipient_limit: Option<Cap>,
    /// The organization's sessions with the same one share a limit of recipients.
    pub portfolio: Option<String>,
    pub reply_words: ReplyWords,
    /// How long a message keeps its body once it is sent, canceled or expired.
    pub keep_bodies: Option<Duration>,
    pub replies: bool,
    pub only_to: Option<OnlyTo>,
    pub pause_between: Option<PauseBetween>,
    /// On the marketing messages to one person.
    pub marketing_cap: Option<Cap>,
}

/// What becomes of a queued message outside a batch while its template is paused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnTemplatePaused {
    Fail,
    Wait,
}

/// At most `count` in any span of `per`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cap {
    pub count: u32,
    pub per: Duration,
}

/// The range of the random wait between two queued sends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PauseBetween {
    pub least: Duration,
    pub most: Duration,
}

/// For the name of a session, a webhook or a Meta app, which appears in paths and labels.
pub(super) fn check_path_name(name: &str) -> Result<(), &'static str> {
    let sound = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.+".contains(c)) && !name.starts_with('.');
    if sound && (1..=100).contains(&name.len()) {
        return Ok(());
    }
    Err("the name must be 1 to 100 letters, digits, '-', '_', '.' or '+'")
}

/// For an organization's name.
pub fn check_name(name: &str) -> Result<(), &'static str> {
    if (1..=200).contains(&name.chars().count()) && !name.contains(char::is_control) {
        return Ok(());
    }
    Err("must be 1 to 200 characters on one line")
}

pub(super) fn organization(table: &mut Settings) -> Result<String, ConfigError> {
    let name = table.text("organization")?.unwrap_or_else(|| "default".into());
    check_name(&name).map_err(|problem| table.error("organization", problem))?;
    Ok(name)
}

pub(super) fn read_all(tables: Settings, platform: &Platform) -> Result<Vec<SessionConfig>, ConfigError> {
    let read_one = |(name, mut table): (String, Settings)| {
        check_path_name(&name).map_err(|problem| ConfigError(format!("sessions.{name:?}: {problem}")))?;
        read(name, &mut table, platform)
    };
    tables.into_named_tables()?.into_iter().map(read_one).collect()
}

pub(super) fn read(name: String, table: &mut Settings, platform: &Platform) -> Result<SessionConfig, ConfigError> {
    let webhook_url = platform.public_url.as_ref().map(|url| format!("{url}/webhooks/{name}"));
    let meta_app = platform.lend_meta_app(table)?;
    let channel = Channel::configure(table, webhook_url.as_deref())?;
    if meta_app.is_some() && channel.phone_number_id().is_none() {
        return Err(table.error("meta_app", "is only for the provider cloud"));
    }
    let rules = SendingRules::read(table, channel.kind.default_limits)?;
    let session = SessionConfig { name, organization: organization(table)?, channel, rules, meta_app };
    table.finish().map(|()| session)
}

impl SendingRules {
    /// What `check --live` compares with the provider's. `same_number` names the sessions on its number.
    pub fn to_compare<'a>(&'a self, same_number: Vec<&'a str>) -> Ours<'a> {
        let recipients = self.recipient_limit.map(|limit| limit.count);
        Ours {
            limits: &self.limits,
            recipients,
            reads_replies: self.replies || !self.reply_words.is_empty(),
            same_number,
        }
    }

    fn read(table: &mut Settings, default_limits: &[Limit]) -> Result<Self, ConfigError> {
        let limits = match table.tables("limits")? {
            Some(tables) => tables.into_iter().map(limit).collect::<Result<_, _>>()?,
            None => default_limits.to_vec(),
        };
        let on_template_paused =
            table.parsed("on_template_paused", "fail or wait", |word| match &*word.to_lowercase() {
                "fail" => Some(OnTemplatePaused::Fail),
                "wait" => Some(OnTemplatePaused::Wait),
                _ => None,
            })?;
        Ok(Self {
            limits,
            ordered: table.flag("ordered")?.unwrap_or(true),
            resend_unknown_after: table.duration("resend_unknown_after")?,
            resend_undelivered: table.flag("resend_undelivered")?.unwrap_or(false),
            on_template_paused: on_template_paused.unwrap_or(OnTemplatePaused::Fail),
            recipient_limit: table.table("recipient_limit")?.map(|it| cap(it, 1_000_000_000, Some(DAY))).transpose()?,
            portfolio: table.text("portfolio")?,
            reply_words: ReplyWords::read(table)?,
            keep_bodies: table.duration("keep_bodies")?,
            replies: table.flag("replies")?.unwrap_or(false),
            only_to: OnlyTo::read(table)?,
            pause_between: pause_between(table)?,
            marketing_cap: table.table("marketing_cap")?.map(|it| cap(it, 1_000_000, None)).transpose()?,
        })
    }
}

fn cap(mut table: Settings, most: u32, usual_span: Option<Duration>) -> Result<Cap, ConfigError> {
    let count = table.number("count", 1..=most)?.ok_or_else(|| table.missing("count"))?;
    let per = table.duration("per")?.or(usual_span).ok_or_else(|| table.missing("per"))?;
    table.finish().map(|()| Cap { count, per })
}

fn pause_between(table: &mut Settings) -> Result<Option<PauseBetween>, ConfigError> {
    let ends: Vec<_> = table.list("pause_between")?.iter().map(|end| parse_duration(end)).collect();
    match ends[..] {
        [] => Ok(None),
        [Some(least), Some(most)] if least <= most => Ok(Some(PauseBetween { least, most })),
        _ => Err(table.error("pause_between", r#"must be two durations, the shorter first, such as ["3s", "9s"]"#)),
    }
}

fn limit(mut table: Settings) -> Result<Limit, ConfigError> {
    let count = table.number("count", 1..=1_000_000_000)?.ok_or_else(|| table.missing("count"))?;
    let per = table.duration("per")?.ok_or_else(|| table.missing("per"))?;
    let burst = table.number("burst", 1..=1_000_000_000)?.unwrap_or(count);
    table.finish()?;
    // governor counts nanoseconds in 64 bits.
    if per.as_secs_f64() * f64::from(burst) / f64::from(count) > 101.0 * 366.0 * 86_400.0 {
        return Err(table.error("burst", "would take more than a hundred years to refill"));
    }
    Ok(Limit { count, per, burst })
}
