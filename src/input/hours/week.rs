//! The days and spans of sending hours, as people write them. It knows nothing of zones.

use std::fmt;

const DAY: u32 = 24 * 60;
const WEEK: u32 = 7 * DAY;
const NOON: u32 = 12 * 60;
const NIGHT_BEGINS: u32 = 22 * 60;
const NIGHT_ENDS: u32 = 6 * 60;
const DAYS: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const EVERY_DAY: u8 = 0x7f;
const MOST_CHARACTERS: usize = 200;
const FORM: &str = "must be two different times of a 24-hour clock, such as 09:00-20:00, \
    or days with their times, such as Mon-Fri 09:00-12:00,14:00-18:00";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Week(Vec<Rule>);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Rule {
    /// A bit for each, from Monday.
    days: u8,
    spans: Vec<Span>,
}

/// In minutes. One that runs past midnight belongs to the day on which it starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Span {
    start: u32,
    length: u32,
}

const WHOLE_DAY: Span = Span { start: 0, length: DAY };

impl Week {
    /// Rules such as `Mon-Fri 9-12,14-18; Sat 10-13`. Spans without days are for every day, and days without spans whole.
    pub fn parse(written: &str) -> Result<Self, String> {
        let too_long = || format!("must be at most {MOST_CHARACTERS} characters");
        if written.chars().nth(MOST_CHARACTERS).is_some() {
            return Err(too_long());
        }
        let dashed = written.replace(['\u{2010}', '\u{2011}', '\u{2013}', '\u{2014}', '\u{2212}'], "-");
        let joined = dashed.split('-').map(str::trim).collect::<Vec<_>>().join("-");
        let is_one_word = !joined.contains(|c: char| c == ',' || c == ';' || c.is_whitespace());
        let mut rules = Vec::new();
        for part in joined.split([';', '\n']) {
            let (mut days, mut spans) = (0, Vec::new());
            for word in part.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty()) {
                if !word.starts_with(char::is_alphabetic) {
                    let span = Span::parse(word)?;
                    // A lone `1-5` has always meant the night, and scripts may rely on that.
                    if !is_one_word {
                        span.refuse_if_it_may_be_afternoon(word)?;
                    }
                    spans.push(span);
                    continue;
                }
                if !spans.is_empty() {
                    // `9-17 Mon-Fri` would otherwise be every day from 9 to 17, and the weekdays whole.
                    if days == 0 {
                        return Err(FORM.into());
                    }
                    rules.push(Rule::new(std::mem::take(&mut days), std::mem::take(&mut spans)));
                }
                days |= days_named(word)?;
            }
            if days != 0 || !spans.is_empty() {
                // After `Mon-Fri 9-12;` a bare span could be for those days or for all.
                if !rules.is_empty() && (days == 0 || spans.is_empty()) {
                    return Err(format!("{FORM}; Sat 10:00-13:00"));
                }
                rules.push(Rule::new(days, spans));
            }
        }
        let week = Self(rules);
        match week.0.iter().map(|rule| rule.spans.len()).sum::<usize>() {
            0 => Err(FORM.into()),
            // They are stored written out, and must be read again. Four spans always fit.
            5.. if week.to_string().len() > MOST_CHARACTERS => Err(too_long()),
            _ => Ok(week),
        }
    }

    /// `wall` is in seconds since 1970 by the clock on the wall.
    pub fn includes(&self, wall: i64) -> bool {
        self.includes_minute(second_of_week(wall) / 60)
    }

    /// Until a span next starts or ends, which is at least a second away.
    pub fn seconds_to_edge(&self, wall: i64) -> i64 {
        let (now, week) = (second_of_week(wall), WEEK * 60);
        let edges = self.spans().flat_map(|span| [span.start, (span.start + span.length) % WEEK]);
        edges.map(|edge| (edge * 60 + week - now - 1) % week + 1).min().unwrap_or(week).into()
    }

    /// Spans may overlap, so their lengths cannot be added up.
    pub fn open_minutes(&self) -> u32 {
        (0..WEEK).filter(|minute| self.includes_minute(*minute)).count() as u32
    }

    pub fn is_one_daily_span(&self) -> bool {
        matches!(self.0.as_slice(), [Rule { days: EVERY_DAY, spans }] if spans.len() == 1)
    }

    pub fn overnight(&self) -> Option<[String; 2]> {
        self.0.iter().flat_map(|rule| &rule.spans).find(|span| span.start + span.length > DAY).map(Span::times)
    }

    pub fn begun_at_night(&self) -> Option<[String; 2]> {
        let is_one = |span: &&Span| **span != WHOLE_DAY && !(NIGHT_ENDS..NIGHT_BEGINS).contains(&span.start);
        self.0.iter().flat_map(|rule| &rule.spans).find(is_one).map(Span::times)
    }

    fn includes_minute(&self, minute: u32) -> bool {
        self.spans().any(|span| (minute + WEEK - span.start) % WEEK < span.length)
    }

    /// Each day's, counted from the start of Monday.
    fn spans(&self) -> impl Iterator<Item = Span> {
        self.0.iter().flat_map(|rule| {
            let days = (0..7u32).filter(move |day| rule.days & (1 << day) != 0);
            days.flat_map(move |day| rule.spans.iter().map(move |span| Span { start: day * DAY + span.start, ..*span }))
        })
    }
}

impl fmt::Display for Week {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let written = |rule: &Rule| {
            let spans = rule.spans.iter().map(|span| span.times().join("-")).collect::<Vec<_>>().join(",");
            if rule.days == EVERY_DAY && self.0.len() == 1 { spans } else { format!("{} {spans}", rule.day_names()) }
        };
        f.write_str(&self.0.iter().map(written).collect::<Vec<_>>().join("; "))
    }
}

impl Rule {
    fn new(days: u8, spans: Vec<Span>) -> Self {
        Self {
            days: if days == 0 { EVERY_DAY } else { days },
            spans: if spans.is_empty() { vec![WHOLE_DAY] } else { spans },
        }
    }

    /// Such as `Mon-Wed,Fri`.
    fn day_names(&self) -> String {
        let days: Vec<usize> = (0..7).filter(|day| self.days & (1 << day) != 0).collect();
        let runs = days.chunk_by(|day, next| day + 1 == *next).map(|run| match run {
            [first, .., last] => format!("{}-{}", &DAYS[*first][..3], &DAYS[*last][..3]),
            _ => DAYS[run[0]][..3].to_owned(),
        });
        runs.collect::<Vec<_>>().join(",")
    }
}

impl Span {
    fn parse(written: &str) -> Result<Self, String> {
        let (from, until) = written.split_once('-').ok_or(FORM)?;
        let (start, end) = minutes(from).zip(minutes(until)).ok_or(FORM)?;
        if (start, end) == (0, DAY) {
            return Ok(WHOLE_DAY);
        }
        let span = Self { start: start % DAY, length: (end + DAY - start) % DAY };
        let has_short_end = until.split([':', '.']).next().is_some_and(|hour| hour.len() == 1);
        if has_short_end && (60..start).contains(&end) && start < 13 * 60 {
            let [from, morning] = span.times();
            return Err(format!(
                "{written} would send through the night. Write {from}-{} for the day, or {from}-{morning} if you mean that",
                clock(end + 12 * 60)
            ));
        }
        if span.length == 0 { Err(FORM.into()) } else { Ok(span) }
    }

    fn refuse_if_it_may_be_afternoon(&self, written: &str) -> Result<(), String> {
        if written.starts_with('0') || !(60..NIGHT_ENDS).contains(&self.start) {
            return Ok(());
        }
        let (start, end) = (self.start + NOON, self.start + self.length);
        let end = if end < NOON { end + NOON } else { end };
        let afternoon = match start < end && end <= DAY {
            true => format!("{}-{} for the afternoon, or ", clock(start), clock(end)),
            false => String::new(),
        };
        Err(format!("{written} would send in the night. Write {afternoon}{} if you mean that", self.times().join("-")))
    }

    fn times(&self) -> [String; 2] {
        [clock(self.start), clock(if *self == WHOLE_DAY { DAY } else { (self.start + self.length) % DAY })]
    }
}

/// `Mon`, `monday` or `Fri-Mon`.
fn days_named(written: &str) -> Result<u8, String> {
    let day = |name: &str| {
        let name = name.trim_end_matches(['.', ':']);
        let begins =
            |day: &&str| name.len() >= 2 && day.get(..name.len()).is_some_and(|it| it.eq_ignore_ascii_case(name));
        DAYS.iter().position(begins).ok_or(FORM)
    };
    let (first, last) = written.split_once('-').unwrap_or((written, written));
    let (first, last) = (day(first)?, day(last)?);
    Ok((0..=(last + 7 - first) % 7).fold(0, |days, after| days | (1 << ((first + after) % 7))))
}

/// `9`, `9:30`, `09.30` or `24:00`.
fn minutes(written: &str) -> Option<u32> {
    let (hour, minute) = written.split_once([':', '.']).unwrap_or((written, "00"));
    let (hour, minute): (u32, u32) = (hour.parse().ok()?, minute.parse().ok().filter(|_| minute.len() == 2)?);
    ((hour < 24 && minute < 60) || (hour, minute) == (24, 0)).then(|| hour * 60 + minute)
}

fn clock(minutes: u32) -> String {
    format!("{:02}:{:02}", minutes / 60, minutes % 60)
}

/// 1970 began on a Thursday.
fn second_of_week(wall: i64) -> u32 {
    (wall + 3 * 86_400).rem_euclid(7 * 86_400) as u32
}
