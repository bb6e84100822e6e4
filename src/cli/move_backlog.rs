//! `move`.

use anyhow::Context as _;

use super::{ConfigFile, arguments, context::Context, output, usage};
use crate::view::MoveResult;

#[derive(clap::Args)]
pub struct Args {
    /// The session whose queued messages are moved
    #[arg(value_parser = arguments::word)]
    from: String,
    /// Another session of its organization
    #[arg(value_parser = arguments::word)]
    to: String,
    /// Do not ask. It never does, since moving them back undoes it
    #[arg(long, short, hide = true)]
    yes: bool,
    /// Write JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let context = Context::open(file).await?;
    let (from, to) = (context.session(&args.from)?, context.session(&args.to)?);
    if from.id == to.id || from.organization != to.organization {
        return Err(usage(format!("{} is not another session of the organization {}", to.name, from.organization)));
    }
    let mut done = MoveResult::default();
    let moved = context.outbox.move_backlog((from.id, &from.name), to.id, &mut done).await;
    moved.with_context(|| format!("stopped after {}; the same command goes on", done.moved))?;
    if done.skipped > 0 {
        let skipped = output::count(done.skipped, "message");
        output::note(format_args!(
            "Left with {}: {skipped}, in doubt, waiting for a resend, being canceled or locked.",
            from.name
        ));
    }
    let moved = output::count(done.moved, "message");
    output::either(args.json, done, |_| output::line(format_args!("{moved} moved to {}.", to.name)))
}
