//! `batch import`.

use std::{
    fs::File,
    io::{BufWriter, Read, Write, stdout},
    path::{Path, PathBuf},
};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::{Flags, preview};
use crate::{
    cli::{
        arguments,
        context::Context,
        list_file::ListFile,
        output,
        prompt::{confirm, confirm_at_a_terminal},
        usage,
    },
    input::{list::NumberStyle, zone::wall_time},
    message::json::MAX_BODY_BYTES,
    outbox::{
        SessionRecord,
        csv::Separator,
        import::{Error, Fillings, Hidden, Import, ListOptions, Options, Report, Target, When},
    },
};

const EXAMPLES: &str = "Examples:
  wa-outbox batch import customers.xlsx --name winter-sale --template sale --language en_US --param Name --country US
  wa-outbox batch import customers.csv --name reminders --body body.json --international --dry-run";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The batch's name. Under the same name, nobody is queued twice
    #[arg(long, visible_alias = "batch")]
    name: String,
    /// Queue the sound rows even if others are invalid
    #[arg(long)]
    skip_invalid: bool,
    /// Check and show, but queue nothing
    #[arg(long)]
    dry_run: bool,
    /// Send only the first row, to this number, at once and outside the batch
    #[arg(long, value_name = "NUMBER", value_parser = arguments::word)]
    test_to: Option<String>,
    /// Leave out those who have had the same template within 7 days
    #[arg(long)]
    skip_recent: bool,
    /// Write every mistake to this CSV file
    #[arg(long, value_name = "FILE")]
    mistakes: Option<PathBuf>,

    /// The name of an approved template
    #[arg(long, help_heading = "The message", value_parser = arguments::word)]
    template: Option<String>,
    /// The template's language, such as en_US
    #[arg(long, help_heading = "The message", value_parser = arguments::word)]
    language: Option<String>,
    /// The column for the next parameter of its body, or name=COLUMN. =TEXT gives everyone that text
    #[arg(long = "param", help_heading = "The message", value_name = "COLUMN", value_parser = arguments::word)]
    parameters: Vec<String>,
    /// The address or id of its header's image, video or document, or a column of addresses
    #[arg(long, help_heading = "The message", value_name = "URL", value_parser = arguments::word)]
    header_media: Option<String>,
    /// The column for the parameter of its header, or =TEXT
    #[arg(long, help_heading = "The message", value_name = "COLUMN", value_parser = arguments::word)]
    header_param: Option<String>,
    /// The column for the next button that takes a value, or INDEX=COLUMN, or =TEXT
    #[arg(long = "button-param", help_heading = "The message", value_name = "COLUMN", value_parser = arguments::word)]
    button_parameters: Vec<String>,
    /// Instead of a template: a text with {{Column}} in it
    #[arg(long, help_heading = "The message", allow_hyphen_values = true)]
    text: Option<String>,
    /// Instead of a template: a JSON body or its file, with {{Column}} in any string
    #[arg(long, help_heading = "The message", value_name = "FILE")]
    body: Option<String>,

    #[command(flatten)]
    list: ListFile,
    /// The column that tells rows apart, where one recipient may get several [default: the recipient]
    #[arg(long, help_heading = "The list", value_name = "COLUMN", value_parser = arguments::word)]
    key_column: Option<String>,
    /// What to do with rows that a filter or the sheet's owner has hidden [default: refuse the list]
    #[arg(long, help_heading = "The list", value_name = "send|skip")]
    hidden: Option<Hidden>,
    /// For a workbook's dates that have no format of their own [default: yyyy-mm-dd]
    #[arg(long, help_heading = "The list", value_name = "FORMAT")]
    date_format: Option<String>,
    /// Write a workbook's amounts like 1.234,50
    #[arg(long, help_heading = "The list")]
    decimal_comma: bool,

    /// [default: low]
    #[arg(long, help_heading = "Sending", ignore_case = true, value_parser = ["high", "normal", "low"])]
    priority: Option<String>,
    /// Only a transactional message goes to those who opted out of marketing
    #[arg(long, help_heading = "Sending", ignore_case = true, value_parser = ["marketing", "transactional"])]
    purpose: Option<String>,
    /// Not before then: a duration from now such as 10m, a time with an offset, or "2030-01-31 09:00" in --zone
    #[arg(long, help_heading = "Sending", value_name = "WHEN", value_parser = when)]
    send_at: Option<When>,
    /// Give up on what is still queued then
    #[arg(long, help_heading = "Sending", value_name = "WHEN", value_parser = when)]
    expires_at: Option<When>,
    /// Only within these hours, such as 09:00-20:00 or "Mon-Fri 09:00-12:00,14:00-18:00"
    #[arg(long, help_heading = "Sending", value_name = "HOURS")]
    between: Option<String>,
    /// The time zone of those hours and times, such as Europe/Berlin
    #[arg(long, help_heading = "Sending")]
    zone: Option<String>,
    /// The column with each recipient's own time zone for those hours. --zone is then for its empty cells
    #[arg(long, help_heading = "Sending", value_name = "COLUMN", value_parser = arguments::word)]
    zone_column: Option<String>,
}

fn when(text: &str) -> Result<When, &'static str> {
    wall_time(text).map_or_else(|| arguments::future(text).map(When::At), |wall| Ok(When::Wall(wall)))
}

pub async fn run(
    args: Args,
    mut context: Context,
    org: Option<&str>,
    session: Option<&str>,
    flags: Flags,
) -> anyhow::Result<()> {
    let session = choose_session(&context, org, session)?.clone();
    context.load_stored(&session.name).await?;
    let through = session.name.clone();
    let target = Target::new(context.outbox, session, context.config.sessions, context.sessions);
    let (dry_run, skip_invalid, source) = (args.dry_run, args.skip_invalid, args.list.open()?);
    let mistakes = args.mistakes.clone();
    if mistakes.as_deref().is_some_and(|path| args.list.is_at(path)) {
        return Err(usage("--mistakes: is the list itself; name another file"));
    }

    let style = ProgressStyle::with_template("{spinner} Checking: {human_pos} rows")?;
    let spinner = ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
    let import = Import::check(target, args.into_options()?, source, |rows| spinner.inc(rows)).await;
    let (import, sound_rows) = (import.map_err(not_checked)?, spinner.position());
    drop(spinner);
    preview::show(&import.report, &through);

    if let Some(path) = &mistakes {
        write_mistakes(path, &import.report)?;
    }

    if import.report.is_refused(skip_invalid) {
        let refusal = refusal(&import.report);
        if flags.json {
            let queued = if dry_run { import.report.queued } else { 0 };
            write_json(&Report { queued, dry_run, ..import.report })?;
        }
        return Err(usage(refusal));
    }
    if dry_run {
        return if flags.json { write_json(&import.report) } else { output::line("A dry run: nothing was queued.") };
    }
    let Report { queued, schedule, changes_hours, test, .. } = &import.report;
    if let Some(test) = test {
        confirm_at_a_terminal(flags.yes, &format!("send the test to {}", test.to)).await?;
    } else if !flags.yes && (*queued > 0 || *changes_hours) {
        let also = if *changes_hours { "change the batch's hours and " } else { "" };
        confirm(&format!("{also}queue {}, {schedule}", output::count(*queued, "message"))).await?;
    }
    let bar = output::progress_bar("Queueing", sound_rows)?;
    let report = import.queue(|rows| bar.inc(rows)).await.map_err(cut_short)?;
    drop(bar);
    if flags.json {
        return write_json(&report);
    }
    if let Some(id) = report.test.and_then(|test| test.outbox_id) {
        return output::line(format_args!(
            "The test is queued, and the list is not. To follow it: wa-outbox show {id}"
        ));
    }
    let (queued, name) = (output::count(report.queued, "message"), output::shell_word(&report.batch));
    output::line(format_args!("{queued} queued. To follow them: wa-outbox batch show {name} --watch"))
}

fn refusal(report: &Report) -> String {
    let outcome = match report.replayed {
        0 => "nothing was queued".into(),
        rows => format!("nothing was queued beyond the {} of an earlier import", output::count(rows, "row")),
    };
    match report.hidden_undecided {
        0 => format!("{outcome}; mend the invalid rows, or leave them out with --skip-invalid"),
        rows => {
            format!("{outcome}; the sheet hides {}, so add --hidden send or --hidden skip", output::count(rows, "row"))
        }
    }
}

fn write_mistakes(path: &Path, report: &Report) -> anyhow::Result<()> {
    let write = |file| {
        let mut out = BufWriter::new(file);
        report.invalid.clone().into_csv(Separator::Comma).try_for_each(|line| out.write_all(line.as_bytes()))?;
        out.flush()
    };
    File::create(path)
        .and_then(write)
        .map_err(|error| usage(format!("--mistakes: cannot write {}: {error}", path.display())))
}

fn choose_session<'a>(
    context: &'a Context,
    org: Option<&str>,
    name: Option<&str>,
) -> anyhow::Result<&'a SessionRecord> {
    let Some(organization) = org.map(|org| context.organization(Some(org))).transpose()? else {
        return context.named_or_only(name);
    };
    let mut own =
        context.sessions.iter().filter(|it| it.organization == organization && name.is_none_or(|name| it.name == name));
    match (own.next(), own.next()) {
        (Some(only), None) => Ok(only),
        _ => Err(usage(format!("name one of the sessions of {organization} with --session"))),
    }
}

impl Args {
    fn into_options(self) -> anyhow::Result<Options> {
        let numbers = NumberStyle { date_format: self.date_format, decimal_comma: self.decimal_comma };
        Ok(Options {
            batch: self.name,
            template: self.template,
            language: self.language,
            fillings: Fillings {
                body: self.parameters,
                header: self.header_param,
                header_media: self.header_media,
                buttons: self.button_parameters,
            },
            body: self.body.as_deref().map(read_body).transpose()?,
            text: self.text,
            key_column: self.key_column,
            list: ListOptions { numbers, ..self.list.into_options() },
            priority: self.priority,
            purpose: self.purpose,
            send_at: self.send_at,
            expires_at: self.expires_at,
            between: self.between,
            zone: self.zone,
            zone_column: self.zone_column,
            hidden: self.hidden,
            skip_recent: self.skip_recent,
            test_to: self.test_to,
        })
    }
}

fn read_body(json_or_path: &str) -> anyhow::Result<Vec<u8>> {
    if json_or_path.trim_start().starts_with('{') {
        return Ok(json_or_path.into());
    }
    let mut body = Vec::new();
    let read = File::open(json_or_path).and_then(|file| file.take(MAX_BODY_BYTES as u64).read_to_end(&mut body));
    read.map(|_| body).map_err(|error| usage(format!("--body: cannot read {json_or_path}: {error}")))
}

fn not_checked(error: Error) -> anyhow::Error {
    match error {
        Error::Invalid(problem) => usage(problem),
        other => anyhow::Error::from(other).context("nothing was queued"),
    }
}

fn cut_short(error: Error) -> anyhow::Error {
    match error {
        Error::Canceled => error.into(),
        Error::NothingToTest => usage(error.to_string()),
        other => anyhow::Error::from(other).context("the import stopped part of the way; repeat it to queue the rest"),
    }
}

/// Straight to the output, since a million mistakes would not fit in memory as text.
fn write_json(report: &Report) -> anyhow::Result<()> {
    let mut out = BufWriter::new(stdout().lock());
    serde_json::to_writer_pretty(&mut out, report)?;
    Ok(writeln!(out).and_then(|()| out.flush())?)
}
