//! What a check of a list comes to, in the words that every front shows.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Report, report::counted};
use crate::view;

#[derive(Serialize, ToSchema)]
#[schema(as = ImportVerdict)]
pub struct Verdict {
    pub tone: Tone,
    pub headline: String,
    /// Sentences. Options are named by their flags on the command line.
    pub advice: Vec<String>,
    /// Null where nothing can be queued.
    pub offer: Option<Offer>,
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = ImportTone)]
pub enum Tone {
    Good,
    Warn,
    Bad,
    Plain,
}

/// What to ask before the list is queued.
#[derive(Serialize, ToSchema)]
#[schema(as = ImportOffer)]
pub struct Offer {
    /// Such as `Send 2 messages`.
    pub action: String,
    /// What follows from it, and when.
    pub consequence: String,
}

/// What the batch has before the import.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Before {
    Nothing,
    Messages,
    /// It has rows of this list, and was canceled.
    Canceled,
}

impl Verdict {
    pub fn of(report: &Report, session: &str, before: Before) -> Self {
        let Report { queued, replayed, invalid_count, hidden_undecided, .. } = *report;
        let (tone, headline, advice): (_, String, &str) = if hidden_undecided > 0 {
            let advice =
                "A filter or the sheet's owner has hidden them. Say whether they get the message, with --hidden.";
            (Tone::Bad, format!("The sheet hides {}", counted(hidden_undecided, "row")), advice)
        } else if invalid_count > 0 {
            (
                Tone::Bad,
                format!("{} cannot be sent", counted(invalid_count, "row")),
                "Mend the file, and check it again.",
            )
        } else if queued == 0 && before == Before::Canceled {
            (Tone::Warn, "The batch was canceled".into(), "This list adds nothing to it.")
        } else if queued == 0 {
            (Tone::Plain, "Nothing new to send".into(), "Everyone is in this batch already, or is left out.")
        } else if report.warnings.is_empty() {
            (Tone::Good, "The list is ready".into(), "")
        } else {
            (Tone::Warn, "Read this before you send".into(), "")
        };
        let earlier =
            (replayed > 0).then(|| format!("An earlier import has queued {} of this list.", counted(replayed, "row")));
        // An import's start is not that of the messages before it.
        let subject = if queued > 0 && before != Before::Nothing { "What is new" } else { "The batch" };
        let start =
            (queued > 0 && hidden_undecided == 0).then(|| format!("{subject} would go out {}.", report.schedule));
        let duration = report.estimate.because.as_ref().filter(|_| start.is_some()).map(|because| {
            format!("Sending will take at least {}, because of {because}.", view::span(report.estimate.seconds))
        });
        let advice = [Some(advice.to_owned()).filter(|it| !it.is_empty()), earlier, start, duration];
        Self {
            tone,
            headline,
            advice: advice.into_iter().flatten().collect(),
            offer: Offer::of(report, session, subject),
        }
    }
}

impl Offer {
    fn of(report: &Report, session: &str, subject: &str) -> Option<Self> {
        let action = match (report.queued, report.changes_hours) {
            _ if report.hidden_undecided > 0 => return None,
            (0, false) => return None,
            (0, true) => "Change the batch's hours".into(),
            (queued, false) if report.invalid_count > 0 => format!("Send the other {}", counted(queued, "message")),
            (queued, false) => format!("Send {}", counted(queued, "message")),
            (queued, true) => format!("Send {}, and change the batch's hours", counted(queued, "message")),
        };
        let left_out = (report.invalid_count > 0)
            .then(|| format!("{} with a mistake will be left out.", counted(report.invalid_count, "row")));
        let when = format!("{subject} goes out through {session}, {}.", report.schedule);
        let sentences: Vec<_> = [when].into_iter().chain(left_out).chain(report.warnings.iter().cloned()).collect();
        Some(Self { action, consequence: sentences.join(" ") })
    }
}
