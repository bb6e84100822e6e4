//! `send`. It only queues: a running `serve` makes the call.

mod request;

use std::{path::PathBuf, time::Duration};

use anyhow::{Context as _, anyhow, bail};
use serde::Serialize;
use tokio::time::Instant;

use super::{ConfigFile, arguments, context::Context, output, show, usage};
use crate::{
    message::{Recipient, Status, check_idempotency_key, ignored_notice},
    outbox::{
        DatabaseError, Time,
        check::Request,
        submit::{self, Intake, Submitted},
    },
    view::MessageRecord,
};

/// How long an app's open transaction may hold the same key.
const KEY_PATIENCE: Duration = Duration::from_secs(25);

#[derive(clap::Args)]
#[command(override_usage = "wa-outbox send [OPTIONS] [SESSION] <RECIPIENT> <TEXT>\n       \
                      wa-outbox send [OPTIONS] [SESSION] <JSON | FILE | ->")]
pub struct Args {
    /// A recipient and a text (- reads it from standard input); or a JSON body, its file, or - for standard input
    #[arg(value_name = "MESSAGE")]
    words: Vec<String>,
    /// May be left out when there is only one
    #[arg(long, short, value_parser = arguments::word)]
    session: Option<String>,
    /// The recipient, also in place of a JSON body's own
    #[arg(long, value_name = "RECIPIENT")]
    to: Option<String>,
    /// The text
    #[arg(long, conflicts_with = "file", allow_hyphen_values = true)]
    text: Option<String>,
    /// The file with the JSON body
    #[arg(long, short)]
    file: Option<PathBuf>,
    /// The idempotency key: a second send with it sends nothing
    #[arg(long, short, visible_alias = "idempotency-key")]
    key: Option<String>,
    /// Which of the session's due messages go first
    #[arg(long, ignore_case = true, value_parser = ["high", "normal", "low"])]
    priority: Option<String>,
    /// Not before then: a duration from now such as 10m, or a time with an offset
    #[arg(long, visible_alias = "at", value_name = "WHEN", value_parser = arguments::future)]
    send_at: Option<Time>,
    /// Give up if it is still queued then
    #[arg(long, visible_alias = "expires", value_name = "WHEN", value_parser = arguments::future)]
    expires_at: Option<Time>,
    /// Your own JSON, which comes back in the message's events
    #[arg(long, value_name = "JSON")]
    metadata: Option<String>,
    /// Messages that share this name are counted, paused and canceled together
    #[arg(long, value_name = "NAME", value_parser = arguments::word)]
    batch: Option<String>,
    /// Only a transactional message goes to someone who opted out of marketing
    #[arg(long, ignore_case = true, value_parser = ["marketing", "transactional"])]
    purpose: Option<String>,
    /// Your name for what it is about, by which it can be found, canceled or replaced
    #[arg(long, value_parser = arguments::word)]
    tag: Option<String>,
    /// Cancel the other messages with its tag
    #[arg(long)]
    replace: bool,
    /// Cancel it if its recipient writes while it is queued
    #[arg(long)]
    cancel_on_reply: bool,
    /// It waits outside these hours, such as "Mon-Fri 09:00-20:00". Needs --zone
    #[arg(long, visible_alias = "between")]
    hours: Option<String>,
    /// The recipient's time zone, such as Europe/Berlin
    #[arg(long)]
    zone: Option<String>,
    /// What to send instead if it does not arrive: a session's name, or the option's JSON
    #[arg(long, value_name = "SESSION_OR_JSON")]
    fallback: Option<String>,
    /// Check it, and store nothing
    #[arg(long)]
    dry_run: bool,
    /// Wait for the result, and fail unless it is `sent`
    #[arg(long, short)]
    wait: bool,
    /// Wait, for at most this long [default with --wait: 60s]
    #[arg(long, value_name = "DURATION", value_parser = arguments::duration)]
    timeout: Option<Duration>,
    /// Write JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Answer<'a> {
    #[serde(flatten)]
    message: &'a MessageRecord,
    replayed: bool,
    mismatch: bool,
}

pub async fn run(mut args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    args.key.as_deref().map(check_idempotency_key).transpose()?;
    let mut context = Context::open(file).await?;
    let name = args.session.take().or_else(|| leading_session(&mut args.words, &context));
    let session = context.named_or_only(name.as_deref())?.clone();
    let is_stored = context.load_stored(&session.name).await?;
    let configured = &context.config.sessions;
    let sound = Request::read(request::build(&args)?)?.check_offline(&session, configured, &context.sessions)?;
    if let Some(notice) = ignored_notice(&sound.ignored) {
        output::note(format_args!("warning: {notice}"));
    }
    if !is_stored && !configured.is_empty() && configured.iter().all(|other| other.name != session.name) {
        let name = &session.name;
        output::note(format_args!("warning: {name} is not in this configuration; another server must send it"));
    }
    let new = sound.into_message(&session.name, &session.organization, args.key);
    let intake = Intake::new(&context.outbox, context.config.http.on_key_mismatch);
    if args.dry_run {
        intake.check_expiry(&new).await.map_err(not_queued)?;
        let valid = serde_json::json!({"valid": true});
        return output::either(args.json, valid, |_| {
            output::line("A dry run: the message is valid, and is not stored.")
        });
    }
    let Submitted { progress, replayed, mismatch } =
        intake.queue(&new, Instant::now() + KEY_PATIENCE).await.map_err(not_queued)?;
    let id = progress.id;
    if mismatch {
        output::note(format_args!("warning: {}", submit::Error::KeyMismatch(id)));
    }
    let patience = args.timeout.or(args.wait.then_some(Duration::from_secs(60)));
    if let Some(patience) = patience {
        context.outbox.poll_until_finished(id, patience).await;
    }
    // Whoever sees an error here must not take the message for unsent.
    let not_known = || format!("{id} is stored, but its status is not known");
    let message = context.outbox.message(id).await.with_context(not_known)?.with_context(not_known)?;
    let (status, note) = (message.status.as_str(), if replayed { " (replayed: the key was seen before)" } else { "" });
    let answer = Answer { message: &message, replayed, mismatch };
    output::either(args.json, answer, |_| output::line(format_args!("{id} {status}{note}")))?;
    if patience.is_some() && message.status != Status::Sent {
        let error = show::error(&message.error_code, &message.provider_code, &message.error_message);
        let why: Vec<_> = [error, show::advice(&message)].into_iter().flatten().collect();
        let still = if message.status.is_finished() { "" } else { "still " };
        bail!("{}", format!("the message is {still}{status}\n{}", why.join("\n")).trim_end());
    }
    Ok(())
}

/// Takes the first word if it is a session, as in `send main +15550001111 hello`.
fn leading_session(words: &mut Vec<String>, context: &Context) -> Option<String> {
    // A session may be named for its number, so the recipient has the first claim to such a word.
    let is_recipient = |word: &str| Recipient::parse(word).is_ok();
    let leads = match words.as_slice() {
        [first, second, _] => is_recipient(second) && (!is_recipient(first) || context.session(first).is_ok()),
        [first, ..] => !is_recipient(first) && context.session(first).is_ok(),
        [] => false,
    };
    leads.then(|| words.remove(0))
}

/// The caller's own mistakes exit with 2.
fn not_queued(error: submit::Error) -> anyhow::Error {
    match error {
        submit::Error::Invalid(rejection) => rejection.into(),
        submit::Error::Store(DatabaseError::Refused(_)) => usage(error.to_string()),
        submit::Error::Store(DatabaseError::Unavailable(_)) => anyhow!("{error}; the message may or may not be stored"),
        _ => error.into(),
    }
}
