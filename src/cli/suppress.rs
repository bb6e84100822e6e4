//! `suppress add`, `remove`, `list` and `import`.

use anyhow::ensure;
use serde_json::json;

use super::{
    ConfigFile, arguments, context::Context, list_file::ListFile, output, prompt::confirm_at_a_terminal, usage,
};
use crate::{
    message::{Recipient, Scope},
    outbox::{
        OptOutFilter,
        opt_outs::{OptOutList, Suppression, SuppressionPage},
    },
};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// The organization whose list it is, if there are several
    #[arg(long, global = true, alias = "organization", value_parser = arguments::word)]
    org: Option<String>,
    /// Instead of --org: a session of that organization
    #[arg(long, short, global = true, conflicts_with = "org", value_parser = arguments::word)]
    session: Option<String>,
    /// Write JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Send these recipients no marketing, or nothing at all. It holds for queued messages too
    Add {
        #[arg(required = true, value_name = "RECIPIENT", value_parser = Recipient::parse)]
        recipients: Vec<Recipient>,
        /// marketing or all
        #[arg(long, default_value = "marketing")]
        scope: Scope,
        /// Do not ask before an opt-out of all messages is narrowed
        #[arg(long, short)]
        yes: bool,
    },
    /// Remove these recipients' opt-outs, whoever added them
    Remove {
        #[arg(required = true, value_name = "RECIPIENT", value_parser = arguments::chat_jid)]
        chat_jids: Vec<String>,
    },
    /// List opt-outs, in the order of their numbers
    List(ListArgs),
    /// Add everyone in a file: CSV, XLSX, JSON Lines, or just numbers
    Import(ImportArgs),
}

#[derive(clap::Args)]
struct ImportArgs {
    #[command(flatten)]
    list: ListFile,
    /// marketing or all, for the rows that have none in a column named scope
    #[arg(long, default_value = "marketing")]
    scope: Scope,
    /// Check the file, and add nobody
    #[arg(long)]
    dry_run: bool,
}

#[derive(clap::Args)]
struct ListArgs {
    /// Only this recipient's
    #[arg(long, value_name = "RECIPIENT", value_parser = arguments::chat_jid)]
    to: Option<String>,
    /// marketing or all
    #[arg(long)]
    scope: Option<Scope>,
    /// How many to show [default: all]
    #[arg(long, short = 'n', value_parser = clap::value_parser!(u32).range(1..))]
    limit: Option<u32>,
    /// Go on after this recipient: the `next` of the page before
    #[arg(long, value_name = "RECIPIENT", value_parser = arguments::chat_jid)]
    cursor: Option<String>,
}

pub async fn run(args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let context = Context::open(file).await?;
    let (organization, _) = &context.scope(args.org.as_deref(), args.session.as_deref()).await?;
    match args.command {
        Command::Add { recipients, scope, yes } => {
            for to in &recipients {
                if context.outbox.would_narrow_opt_out(organization, to, scope).await? {
                    let to = to.written();
                    output::note(format_args!("warning: {to} gets no messages at all now, and then all but marketing"));
                    confirm_at_a_terminal(yes, "narrow that opt-out").await?;
                }
            }
            let mut added = Vec::new();
            for to in &recipients {
                added.push(context.outbox.add_opt_out(organization, to, scope).await?);
            }
            if args.json { output::json(&json!({ "data": added })) } else { show(added) }
        }
        Command::Remove { chat_jids } => {
            let mut removed = 0;
            for chat_jid in &chat_jids {
                if context.outbox.remove_opt_out(organization, chat_jid).await? {
                    removed += 1;
                } else {
                    output::note(format_args!("{} has no opt-out.", crate::view::recipient(chat_jid)));
                }
            }
            if args.json {
                return output::json(&json!({ "removed": removed }));
            }
            output::line(format_args!("Removed {}.", output::count(removed, "opt-out")))
        }
        Command::List(list_args) => list(&context, organization, list_args, args.json).await,
        Command::Import(import_args) => import(&context, organization, import_args, args.json).await,
    }
}

/// A row that cannot be read keeps no other out: each opt-out that is missing lets marketing through.
async fn import(context: &Context, organization: &str, args: ImportArgs, as_json: bool) -> anyhow::Result<()> {
    let read = OptOutList::read(args.list.open()?, &args.list.into_options(), args.scope);
    let OptOutList { entries, invalid, problems } = read.map_err(|problem| usage(problem.0))?;
    let rows = entries.len();
    let imported = if args.dry_run { 0 } else { context.outbox.import_opt_outs(organization, entries).await? };
    if as_json {
        let dry_run = args.dry_run;
        output::json(
            &json!({"valid": rows, "imported": imported, "invalid": invalid, "problems": problems, "dryRun": dry_run}),
        )?;
    } else {
        problems.iter().for_each(|problem| output::note(format_args!("row {}: {}", problem.row, problem.problem)));
        output::line(match args.dry_run {
            true => format!("A dry run: {} can be imported.", output::count(rows as u64, "row")),
            false => format!("Imported {}.", output::count(imported as u64, "opt-out")),
        })?;
    }
    ensure!(invalid == 0, "{} could not be read; mend the file, and import it again", output::count(invalid, "row"));
    Ok(())
}

async fn list(context: &Context, organization: &str, args: ListArgs, as_json: bool) -> anyhow::Result<()> {
    let (mut found, mut next, most) = (Vec::new(), args.cursor, args.limit.unwrap_or(u32::MAX));
    loop {
        let filter = OptOutFilter { chat_jid: args.to.as_deref(), scope: args.scope, after: next.as_deref() };
        let page = context.outbox.opt_outs(organization, &filter, (most - found.len() as u32).min(10_000)).await?;
        found.extend(page.data);
        next = page.next;
        if next.is_none() || found.len() as u32 == most {
            break;
        }
    }
    if as_json {
        return output::json(&SuppressionPage { data: found, next });
    }
    if found.is_empty() {
        return output::line("No opt-out matches.");
    }
    show(found)?;
    if let Some(next) = next {
        output::note(format_args!("There are more: add --cursor {next}"));
    }
    Ok(())
}

fn show(entries: Vec<Suppression>) -> anyhow::Result<()> {
    let row = |entry: Suppression| {
        let reason = entry.customer_reason.map_or(entry.reason.clone(), |own| format!("{own}, then {}", entry.reason));
        [entry.to, entry.scope.as_str().to_owned(), reason, output::time(entry.since)]
    };
    output::table(["TO", "SCOPE", "REASON", "SINCE"], entries.into_iter().map(row))
}
