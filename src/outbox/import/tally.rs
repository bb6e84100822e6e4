//! What the check learns of the sound rows, as they pass.

use std::collections::BTreeMap;

use super::{
    Report,
    bubble::Bubble,
    numbering::is_in_the_us,
    options::{Draft, NOT_IN_THE_US, UNENCODED_LINK},
    report::{Sample, counted},
    rows::Prepared,
};
use crate::store::{RowFate, Standing};

const SAMPLES: usize = 3;
/// How many earlier batches are told apart, and how many of those are named.
const MOST_BATCHES: usize = 100;
const MOST_NAMED: usize = 3;

#[derive(Default)]
pub struct Tally {
    pub report: Report,
    /// They would expire before their own hours open.
    pub missing_their_hours: u64,
    /// Hidden or invalid now, but queued by an earlier import.
    pub left_out_too_late: u64,
    in_the_us: u64,
    /// The first row with such a link, and how many have one.
    unencoded_links: Option<(u32, u64)>,
    /// How many had the template lately, by the batch that sent it. The empty name stands for none.
    lately: BTreeMap<String, u64>,
}

impl Tally {
    pub fn add(&mut self, prepared: &Prepared, RowFate { standing, lately }: RowFate, draft: &Draft) {
        self.report.count(prepared.row, standing);
        if standing != Standing::New {
            return;
        }
        if self.report.preview.len() < SAMPLES {
            self.report.preview.push(sample(prepared, draft));
        }
        self.missing_their_hours += u64::from(prepared.misses_its_hours);
        self.in_the_us += u64::from(draft.is_marketing && is_in_the_us(&prepared.recipient));
        if prepared.has_unencoded_link {
            self.unencoded_links.get_or_insert((prepared.row, 0)).1 += 1;
        }
        if let Some(batch) = lately {
            self.report.recent += 1;
            if self.lately.len() < MOST_BATCHES || self.lately.contains_key(&batch) {
                *self.lately.entry(batch).or_default() += 1;
            }
        }
    }

    pub fn warnings(&self, draft: &Draft) -> Vec<String> {
        let mut batches: Vec<_> = self.lately.iter().collect();
        batches.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        let place = |(name, _): &(&String, _)| {
            if name.is_empty() { "outside any batch".into() } else { format!("in the batch {name:?}") }
        };
        let mut places: Vec<_> = batches.iter().take(MOST_NAMED).map(place).collect();
        places.extend((batches.len() > MOST_NAMED).then(|| "in others".to_owned()));
        let what = if draft.body.contains_key("template") { "template" } else { "message" };
        let lately = (self.report.recent > 0).then(|| {
            format!(
                "{} of this list had this {what} within the last 7 days, or will get it, {}. To leave them out, use --skip-recent.",
                counted(self.report.recent, "recipient"),
                places.join(" or ")
            )
        });
        let in_the_us = (self.in_the_us > 0)
            .then(|| format!("{NOT_IN_THE_US}, and the list has {}.", counted(self.in_the_us, "such number")));
        let links = self.unencoded_links.map(|(first, count)| {
            format!("{UNENCODED_LINK} The list has {}, from row {first} on.", counted(count, "such row"))
        });
        let too_late = (self.left_out_too_late > 0).then(|| {
            format!(
                "An earlier import has queued {} that this one leaves out. Such messages are still in the batch; to stop one that waits, cancel it.",
                counted(self.left_out_too_late, "row")
            )
        });
        [lately, in_the_us, links, too_late].into_iter().flatten().collect()
    }
}

pub fn sample(Prepared { row, recipient, message, .. }: &Prepared, draft: &Draft) -> Sample {
    let parts = Bubble::of(&serde_json::from_str(&message.body).unwrap_or_default(), draft.components.as_ref());
    Sample { row: *row, to: recipient.written(), text: parts.to_string(), parts }
}
