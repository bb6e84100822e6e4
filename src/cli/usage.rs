//! `usage`.

use std::{
    collections::BTreeSet,
    fs::File,
    io::{Write, stdout},
    path::{Path, PathBuf},
};

use chrono::NaiveDate;
use serde::Serialize;
use serde_json::json;

use super::{ConfigFile, arguments, context::Context, output};
use crate::{
    input::text::excerpt,
    outbox::usage::{Amount, ESTIMATE, Rates, UsageFilter, csv, day},
    view::UsageRow,
};

#[derive(clap::Args)]
pub struct Args {
    /// The first day, in UTC, such as 2030-01-01
    #[arg(long, value_name = "DAY", value_parser = day)]
    from: Option<NaiveDate>,
    /// The last day
    #[arg(long, value_name = "DAY", value_parser = day)]
    to: Option<NaiveDate>,
    /// Only this session's messages
    #[arg(long, short, value_parser = arguments::word)]
    session: Option<String>,
    /// Only the messages of this batch
    #[arg(long, value_name = "NAME", value_parser = arguments::word)]
    batch: Option<String>,
    /// The organization, if there are several
    #[arg(long, value_parser = arguments::word)]
    org: Option<String>,
    /// Add the cost, from a CSV or a workbook with the columns country, category and price
    #[arg(long, value_name = "FILE")]
    rates: Option<PathBuf>,
    /// Write CSV, for a spreadsheet
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Write JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Priced<'a> {
    #[serde(flatten)]
    row: &'a UsageRow,
    cost: Option<Amount>,
}

pub async fn run(args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let rates = args.rates.as_deref().map(read_rates).transpose()?;
    let context = Context::open(file).await?;
    let (organization, session_id) = context.scope(args.org.as_deref(), args.session.as_deref()).await?;
    let (from, to, batch) = (args.from, args.to, args.batch.as_deref());
    let rows =
        context.outbox.usage(&UsageFilter { organization: &organization, from, to, session_id, batch }).await??;
    let priced: Option<Vec<_>> =
        rates.as_ref().map(|rates| rows.iter().map(|row| Priced { row, cost: rates.cost(row) }).collect());
    match &priced {
        _ if args.csv => stdout().write_all(csv(&rows, rates.as_ref(), Default::default()).as_bytes())?,
        Some(priced) if args.json => output::json(&json!({"data": priced, "cost": total(priced), "note": ESTIMATE}))?,
        None if args.json => output::json(&json!({"data": rows, "note": ESTIMATE}))?,
        _ if rows.is_empty() => return output::line("Nothing is counted. Only receipts that have `pricing` are."),
        Some(priced) => show_costs(priced)?,
        None => output::table(
            ["DAY", "SESSION", "COUNTRY", "CATEGORY", "SENT", "DELIVERED", "BILLABLE"],
            rows.iter().map(cells),
        )?,
    }
    note_missing_prices(&priced.unwrap_or_default());
    if !args.json {
        if args.csv { output::note(ESTIMATE) } else { output::line(format_args!("\n{ESTIMATE}"))? }
    }
    Ok(())
}

fn read_rates(path: &Path) -> anyhow::Result<Rates> {
    let refuse = |problem: String| super::usage(format!("--rates {}: {problem}", path.display()));
    let file = File::open(path).map_err(|error| refuse(error.to_string()))?;
    Rates::read(Box::new(file)).map_err(|error| refuse(error.0))
}

fn total(priced: &[Priced<'_>]) -> Amount {
    priced.iter().filter_map(|priced| priced.cost).sum()
}

fn cells(row: &UsageRow) -> [String; 7] {
    [
        row.day.to_string(),
        row.session.clone(),
        row.country.clone().unwrap_or_else(|| "-".into()),
        row.category.clone(),
        row.sent.to_string(),
        row.delivered.to_string(),
        row.billable.to_string(),
    ]
}

fn show_costs(priced: &[Priced<'_>]) -> anyhow::Result<()> {
    let rows = priced.iter().map(|Priced { row, cost }| {
        let [day, session, country, category, sent, delivered, billable] = cells(row);
        [
            day,
            session,
            country,
            category,
            sent,
            delivered,
            billable,
            cost.map_or("no price".into(), |cost| cost.to_string()),
        ]
    });
    output::table(["DAY", "SESSION", "COUNTRY", "CATEGORY", "SENT", "DELIVERED", "BILLABLE", "COST"], rows)?;
    output::line(format_args!("\nIn all: {}, in the currency of the rates.", total(priced)))
}

fn note_missing_prices(priced: &[Priced<'_>]) {
    let missing = priced.iter().filter(|priced| priced.cost.is_none()).map(|priced| priced.row);
    let names = missing.clone().map(|row| format!("{} {}", row.country.as_deref().unwrap_or("*"), row.category));
    let names: Vec<_> = names.collect::<BTreeSet<_>>().into_iter().collect();
    if !names.is_empty() {
        let messages = output::count(missing.map(|row| row.billable.unsigned_abs()).sum(), "billable message");
        output::note(format_args!(
            "The cost leaves out {messages} without a price: {}",
            excerpt(&names.join(", "), 500)
        ));
    }
}
