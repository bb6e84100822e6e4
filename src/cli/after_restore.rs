//! `after-restore`.

use anyhow::Context as _;
use serde_json::json;

use super::{ConfigFile, act::confirm, arguments, context::Context, output};
use crate::store::Time;

#[derive(clap::Args)]
pub struct Args {
    /// When the lost database stopped sending: a time, or a duration before now [default: now]
    #[arg(long, value_name = "WHEN", value_parser = arguments::past)]
    until: Option<Time>,
    /// Only this session's messages
    #[arg(long, short, value_parser = arguments::word)]
    session: Option<String>,
    /// Do not ask
    #[arg(long, short)]
    yes: bool,
    /// Count, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Write JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let context = Context::open(file).await?;
    let session_id = context.session_id(args.session.as_deref())?;
    let doubtful = context.store.may_have_gone_out(session_id, args.until).await?;
    let (matched, mut changed) = (doubtful.len() as u64, 0);
    output::note(format_args!("{} may have gone out since the backup was taken.", output::count(matched, "message")));
    if !args.dry_run {
        if matched > 0 && !args.yes {
            confirm("hold them as unknown").await?;
        }
        let held = context.store.hold_after_restore(session_id, &doubtful, &mut changed).await;
        held.with_context(|| format!("stopped after {changed} of {matched}; run it again"))?;
    }
    if args.json {
        output::json(&json!({"matched": matched, "changed": changed, "dryRun": args.dry_run}))
    } else if args.dry_run {
        output::line("A dry run: nothing was changed.")
    } else {
        output::line(format_args!("{} held as unknown.", output::count(changed, "message")))?;
        if changed > 0 {
            output::note("To send them all the same: wa-outbox retry --status unknown --error-code restored");
        }
        Ok(())
    }
}
