//! `replies`.

use uuid::Uuid;

use super::{ConfigFile, arguments, context::Context, output};
use crate::{
    input::text::excerpt,
    view::{self, InReplyTo, ReplyRecord},
};

#[derive(clap::Args)]
pub struct Args {
    /// Only those to this session
    #[arg(long, short, value_parser = arguments::word)]
    session: Option<String>,
    /// Only this person's or group's, in any form that a send takes
    #[arg(long, value_name = "RECIPIENT", value_parser = arguments::chat_jid)]
    from: Option<String>,
    /// The organization, if there are several
    #[arg(long, value_parser = arguments::word)]
    org: Option<String>,
    /// How many to show, up to 1000
    #[arg(long, short = 'n', default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=1000))]
    limit: u32,
    /// Go on after this reply: the `next` of the page before
    #[arg(long, value_name = "ID")]
    cursor: Option<Uuid>,
    /// Write JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let context = Context::open(file).await?;
    let (organization, session_id) = context.scope(args.org.as_deref(), args.session.as_deref()).await?;
    let page = context.outbox.replies(&organization, session_id, args.from.as_deref(), args.cursor, args.limit).await?;
    if args.json {
        return output::json(&page);
    }
    if page.data.is_empty() {
        return output::line("No reply matches. A session stores them only with `replies = true`.");
    }
    let rows = page.data.into_iter().map(|reply| {
        [
            reply.id.to_string(),
            output::time(reply.written_at()),
            reply.session.clone(),
            reply.from.clone().unwrap_or_else(|| view::recipient(&reply.chat_jid)),
            reply.kind.clone(),
            excerpt(content(&reply).unwrap_or_default(), 80),
            reply.in_reply_to.map(answered).unwrap_or_default(),
        ]
    });
    output::table(["ID", "WRITTEN", "SESSION", "FROM", "TYPE", "TEXT", "ANSWERS"], rows)?;
    if let Some(next) = page.next {
        output::note(format_args!("There are more: add --cursor {next}"));
    }
    Ok(())
}

fn content(reply: &ReplyRecord) -> Option<&str> {
    let filename = reply.media.as_ref().and_then(|media| media.filename.as_deref());
    reply.text.as_deref().or(reply.button_id.as_deref()).or(filename)
}

/// By a name that `show` takes.
fn answered(message: InReplyTo) -> String {
    let name = message.idempotency_key.unwrap_or_else(|| message.outbox_id.to_string());
    format!("{}{}", excerpt(&name, 40), if message.quoted { "" } else { " (not quoted)" })
}
