//! `show`.

use anyhow::bail;

use super::{ConfigFile, arguments, context::Context, output};
use crate::{
    input::text::excerpt,
    message::{Delivery, ErrorCode, Status, WaitReason},
    outbox::{Filter, find::Named},
    view::{MessageRecord, NoRetry, Waiting, recipient},
};

#[derive(clap::Args)]
pub struct Args {
    /// An outbox id, an idempotency key or the provider's id
    #[arg(value_name = "ID_OR_KEY")]
    message: String,
    /// Take it as the start of a key, which only one message may have
    #[arg(long)]
    prefix: bool,
    /// Needed only if several organizations have the key
    #[arg(long, short, value_parser = arguments::word)]
    session: Option<String>,
    /// Write JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let context = Context::open(file).await?;
    let session_id = context.session_id(args.session.as_deref())?;
    let message = match args.prefix {
        true => starting_with(&context, &args.message, session_id).await?,
        false => context.message(&args.message, session_id).await?,
    };
    if args.json {
        return output::json(&message);
    }
    output::fields([
        ("Id", Some(message.outbox_id.to_string())),
        ("Key", message.idempotency_key.clone()),
        ("Session", Some(format!("{} ({})", message.session, message.organization))),
        ("To", message.chat_jid.as_deref().map(recipient)),
        ("Status", Some(message.status.as_str().to_owned())),
        ("Delivery", message.delivery.map(|delivery| delivery.as_str().to_owned())),
        ("Held", message.held_for_quality.then(|| "by Meta, until it has judged the template's quality".into())),
        ("Error", error(&message.error_code, &message.provider_code, &message.error_message)),
        ("Meaning", message.explanation.map(|explained| explained.meaning.to_owned())),
        (
            "What now",
            message.explanation.filter(|_| message.no_retry.is_none()).map(|explained| explained.cure.to_owned()),
        ),
        ("Provider id", message.wa_message_id.clone()),
        ("Attempts", Some(message.attempts.to_string())),
        ("Priority", Some(message.priority.clone())),
        ("Batch", message.batch.clone()),
        ("Purpose", message.purpose.clone()),
        ("Tag", message.tag.clone()),
        ("Hours", message.hours.as_ref().zip(message.zone.as_ref()).map(|(hours, zone)| format!("{hours} in {zone}"))),
        ("On a reply", message.cancel_on_reply.then(|| "canceled".into())),
        ("Fallback", message.fallback.as_ref().map(|json| json.get().to_owned())),
        ("Fell back to", message.fallback_id.map(|id| id.to_string())),
        ("Fallback of", message.fallback_of.map(|id| id.to_string())),
        ("Pricing", message.pricing.as_ref().map(|json| json.get().to_owned())),
        ("Created", Some(output::time(message.created_at))),
        ("Send at", message.send_at.map(output::time)),
        ("Expires", message.expires_at.map(output::time)),
        ("Sent", message.sent_at.map(output::time)),
        ("Metadata", message.metadata.as_ref().map(|json| json.get().to_owned())),
        ("Body", message.body.as_ref().map(|json| json.get().to_owned())),
    ])?;
    let created = [output::time(message.created_at), "queued".into(), String::new(), String::new()];
    let history = message.history.iter().flatten().map(|entry| {
        let receipt = entry.delivery.map(|delivery| format!("receipt: {}", delivery.as_str()));
        [
            output::time(entry.at),
            receipt.or(entry.status.map(|status| status.as_str().to_owned())).unwrap_or_default(),
            entry.attempt.map(|attempt| attempt.to_string()).unwrap_or_default(),
            error(&entry.error_code, &entry.provider_code, &entry.error_message).unwrap_or_default(),
        ]
    });
    output::line("")?;
    output::table(["WHEN", "WHAT", "ATTEMPT", "WHY"], std::iter::once(created).chain(history))?;
    advice(&message).map_or(Ok(()), |advice| output::line(format_args!("\n{advice}")))
}

async fn starting_with(context: &Context, prefix: &str, session_id: Option<i32>) -> anyhow::Result<MessageRecord> {
    let filter = Filter { session_id, key_prefix: Some(prefix.to_owned()), ..Filter::default() };
    match context.outbox.only(&filter).await? {
        Named::One(message) => Ok(*message),
        Named::Several(_) => bail!("several keys start with {prefix:?}; `wa-outbox list --prefix` finds them"),
        Named::None => bail!("no key starts with {prefix:?}"),
    }
}

/// What keeps a message from being sent, and the next step.
pub fn advice(message: &MessageRecord) -> Option<String> {
    let (id, session) = (message.outbox_id, &message.session);
    let code = message.error_code.as_deref().and_then(ErrorCode::parse);
    let cure = message.explanation.map(|words| words.cure).unwrap_or_default();
    let undelivered = message.delivery == Some(Delivery::Failed);
    let retry = format!("`wa-outbox retry {id}{}`", if undelivered { " --delivery failed" } else { "" });
    match (message.status, code) {
        _ if message.fallback_id.is_some() => {
            message.fallback_id.map(|id| format!("Its fallback was queued in its place: `wa-outbox show {id}`."))
        }
        (Status::Queued, _) => message.waiting.map(|Waiting { reason, words, until }| {
            let until = until.map(|time| format!(" It is not due before {}.", output::time(time))).unwrap_or_default();
            let command = match reason {
                WaitReason::SessionPaused => format!(" `wa-outbox resume {session}` does that."),
                WaitReason::BatchPaused => " `wa-outbox batch resume` does that.".into(),
                WaitReason::SessionHeld => format!(" Its session is held; `wa-outbox status {session}` says more."),
                WaitReason::RecipientLimit => {
                    format!(" `wa-outbox status {session}` says more.")
                }
                _ => String::new(),
            };
            format!("{}{until} {}{command}", words.meaning, words.cure)
        }),
        _ if message.no_retry.is_some() && !message.in_doubt && code != Some(ErrorCode::Suppressed) => message
            .no_retry
            .map(|NoRetry { words, .. }| format!("It cannot be sent again. {} {}", words.meaning, words.cure)),
        (Status::Unknown, _) if message.no_retry.is_some() => Some(cure.into()),
        (Status::Unknown, _) => Some(format!(
            "It may have been sent, and a receipt would settle that. {retry} sends it again, so that it may arrive twice."
        )),
        (Status::Failed | Status::Sent, Some(_)) if message.in_doubt => Some(cure.into()),
        (
            Status::Failed,
            Some(ErrorCode::ValidationError | ErrorCode::NotImplemented | ErrorCode::NotAllowed | ErrorCode::Capped),
        ) => Some(format!("It was not sent. {cure}")),
        (Status::Failed, Some(ErrorCode::Suppressed)) => {
            Some("It was not sent: its recipient has opted out. `wa-outbox suppress list` says how and when.".into())
        }
        (Status::Failed, _) => Some(format!("It was not sent. {retry} queues it again.")),
        (Status::Sent, _) if undelivered => Some(format!(
            "The provider accepted it, but it did not arrive. Once the cause is gone, {retry} sends it again."
        )),
        (Status::Sending | Status::Sent | Status::Canceled | Status::Expired, _) => None,
    }
}

pub fn error(code: &Option<String>, provider_code: &Option<String>, words: &Option<String>) -> Option<String> {
    let provider_code = provider_code.as_ref().map(|code| format!(" ({code})")).unwrap_or_default();
    let error = format!("{}{provider_code}: {}", code.as_ref()?, words.as_deref().unwrap_or_default());
    Some(excerpt(&error, 1200))
}
