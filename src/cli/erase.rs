//! `erase`.

use std::time::Duration;

use super::{ConfigFile, context::Context, output, prompt::confirm_at_a_terminal};
use crate::{
    message::Recipient,
    outbox::{admin::Actor, erase},
};

/// Longer than a call takes by default.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Args {
    /// An international number or a JID
    #[arg(value_parser = Recipient::parse_stored)]
    recipient: Recipient,
    /// The organization that forgets them, if there are several
    #[arg(long)]
    org: Option<String>,
    /// Do not ask
    #[arg(long, short)]
    yes: bool,
    /// Write JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let context = Context::open(file).await?;
    let (organization, _) = context.scope(args.org.as_deref().map(str::trim), None).await?;
    confirm_at_a_terminal(args.yes, &format!("erase {} for good", args.recipient.written())).await?;
    let erased = erase::request(&context.outbox, &organization, &args.recipient, Actor::CommandLine, PATIENCE).await?;
    if args.json {
        return output::json(&erased);
    }
    if let Some(warning) = erased.warning {
        return output::line(warning);
    }
    let (messages, notices) = (output::count(erased.messages, "message"), output::count(erased.notices, "notice"));
    let replies = erased.replies.map(|count| format!(", {count} of their replies")).unwrap_or_default();
    output::line(format_args!(
        "Erased {messages}{replies} and {notices}. Queued and now canceled: {}.",
        erased.canceled
    ))?;
    if !erased.done {
        output::line("There is more. A running server finishes it, and logs `erasure is done`.")?;
    }
    Ok(())
}
