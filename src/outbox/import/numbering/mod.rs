//! Reads a recipient from a cell, undoing what a spreadsheet does to a phone number, and never guessing.
//!
//! Numbers are judged by their length. The patterns of a country's numbers age, so they only settle a doubt.

use std::{borrow::Cow, collections::HashMap, sync::LazyLock};

use phonenumber::metadata::{DATABASE, Descriptor, Metadata};

use crate::{
    input::{
        list::{Cell, CellKind},
        text::{all_digits, plain_number},
    },
    message::{Recipient, has_extension},
};

const ROUNDED: &str = "was rounded by a spreadsheet and has lost digits; format the column as text, and enter it again";
const SEVERAL: &str = "holds more than one number; give each a row of its own";
const NO_NUMBER: &str = "is not a phone number";
const NO_COUNTRY: &str = "has no +, so its country is not known; say which with --country, or use --international";
const AMBIGUOUS: &str = "could be more than one number; write it with + and its country code";
const WRONG_LENGTH: &str = "has too few or too many digits for its country";
/// Lengths that the tables lack, by calling code: old ones that WhatsApp keeps, and Gambia's new one.
const OTHER_LENGTHS: [(u16, u16); 5] = [(52, 11), (225, 8), (229, 8), (230, 7), (220, 9)];

/// How a number without `+` is read.
#[derive(Clone, Copy, Default)]
pub enum Numbering {
    #[default]
    Unstated,
    /// It starts with its country's code.
    International,
    /// As it is dialed there.
    Country(&'static Metadata),
}

/// What the countries with one calling code have in common.
#[derive(Default)]
struct Plan {
    mobile: Vec<&'static Descriptor>,
    fixed: Vec<&'static Descriptor>,
    /// As bits.
    mobile_lengths: u32,
    lengths: u32,
    /// A 0 is dialed before a number at home, and so none starts with one.
    drops_zero: bool,
}

static PLANS: LazyLock<HashMap<u16, Plan>> = LazyLock::new(|| {
    let bits = |descriptor: Option<&Descriptor>| {
        descriptor.iter().flat_map(|it| it.possible_length()).fold(0, |bits, length| bits | 1_u32 << length.min(&31))
    };
    let mut plans = HashMap::<_, Plan>::new();
    for country in DATABASE.iter() {
        let (plan, kinds) = (plans.entry(country.country_code()).or_default(), country.descriptors());
        plan.mobile.extend(kinds.mobile());
        plan.fixed.extend(kinds.fixed_line());
        plan.mobile_lengths |= bits(kinds.mobile());
        plan.lengths |= bits(kinds.mobile()) | bits(kinds.fixed_line()) | bits(kinds.voip());
        plan.drops_zero |= country.national_prefix() == Some("0");
    }
    for (code, length) in OTHER_LENGTHS {
        plans.entry(code).or_default().lengths |= 1 << length;
    }
    plans
});

impl Plan {
    fn allows(&self, national: &str) -> bool {
        has_length(self.lengths, national) && !(self.drops_zero && national.starts_with('0'))
    }

    /// Countries with short numbers run out of them, and add a digit or two before the tables hear of it.
    fn may_have_grown_to(&self, national: &str) -> bool {
        let longest = self.mobile_lengths.checked_ilog2().unwrap_or(0) as usize;
        (longest + 1..=(longest + 2).min(10)).contains(&national.len())
    }

    /// 2 for a mobile's number, 1 for a landline's, 0 for one that merely has the right length.
    fn likelihood(&self, national: &str) -> u8 {
        let matches = |kinds: &[&Descriptor]| kinds.iter().any(|kind| kind.is_match(national));
        if matches(&self.mobile) { 2 } else { matches(&self.fixed).into() }
    }
}

fn has_length(lengths: u32, digits: &str) -> bool {
    digits.len() < 31 && lengths & 1 << digits.len() != 0
}

/// The calling code that the digits start with, its plan, and the rest.
fn split(digits: &str) -> Option<(u16, &'static Plan, &str)> {
    (1..=3).filter(|_| !digits.starts_with('0')).find_map(|length| {
        let (code, national) = digits.split_at_checked(length)?;
        let code = code.parse().ok()?;
        Some((code, PLANS.get(&code)?, national))
    })
}

/// Whether a number that was taken is of a length that its country is not known to have.
pub fn has_unknown_length(recipient: &Recipient) -> bool {
    let Recipient::Phone(digits) = recipient else { return false };
    split(digits).is_some_and(|(_, plan, national)| !has_length(plan.lengths, national))
}

/// By its area code, since Canada and the Caribbean have +1 too.
pub fn is_in_the_us(recipient: &Recipient) -> bool {
    let Recipient::Phone(digits) = recipient else { return false };
    let numbers = || DATABASE.by_id("US")?.descriptors().mobile();
    digits.strip_prefix('1').is_some_and(|national| numbers().is_some_and(|numbers| numbers.is_match(national)))
}

impl Numbering {
    /// `country` is two letters, or a calling code.
    pub fn of(country: Option<&str>, international: bool) -> Result<Self, &'static str> {
        let Some(country) = country.map(|country| country.trim().to_uppercase()) else {
            return Ok(if international { Self::International } else { Self::Unstated });
        };
        if international {
            return Err("give --country or --international, not both");
        }
        let by_code = || DATABASE.by_code(&country.parse::<u16>().ok()?)?.first().copied();
        let found = by_code().or_else(|| DATABASE.by_id(if country == "UK" { "GB" } else { country.as_str() }));
        found.map(Self::Country).ok_or("--country: must be a country's two letters, such as US, DE or BR")
    }

    pub fn country(self) -> Option<&'static str> {
        if let Self::Country(country) = self { Some(country.id()) } else { None }
    }

    /// Whether the cell holds a phone number rather than, say, a customer's or a tax number.
    pub fn is_likely(self, cell: &Cell) -> bool {
        match self.read(cell) {
            _ if cell.text.starts_with('+') => true,
            Ok(Recipient::Phone(digits)) => {
                split(&digits).is_some_and(|(_, plan, national)| plan.likelihood(national) > 0)
            }
            Ok(_) => true,
            Err(NO_COUNTRY) => cell.text.contains([' ', '(']),
            Err(why) => [ROUNDED, SEVERAL, AMBIGUOUS].contains(&why),
        }
    }

    /// The error says what is wrong, without repeating the number.
    pub fn read(self, cell: &Cell) -> Result<Recipient, &'static str> {
        // A line break stands between two numbers.
        let written = plain_number(&whole(cell)?.replace('\n', ";"));
        let written = written.trim().trim_start_matches(['\'', '\u{2018}', '\u{2019}']);
        if written.contains('@') || written.as_bytes().get(2) == Some(&b'.') && written.starts_with(char::is_uppercase)
        {
            return Recipient::parse(written);
        }
        let lower = written.to_ascii_lowercase();
        let written =
            ["whatsapp:", "tel:"].iter().find_map(|scheme| lower.strip_prefix(scheme)).unwrap_or(&lower).trim();
        let written = without_fraction(written)?;
        if is_padded(&written) {
            return Err(ROUNDED);
        }
        let mut digits = digits_of(&written)?;
        let has_plus = written.trim_start_matches(['(', ' ']).starts_with('+');
        // "+49 (0) 171" shows the 0 that only callers at home dial.
        if let Some((code, rest)) =
            written.split_once("(0)").filter(|(code, _)| code.contains(|c: char| c.is_ascii_digit()))
        {
            digits = format!("{code}{rest}").replace(|c: char| !c.is_ascii_digit(), "");
        }
        match self {
            _ if has_plus => with_plus(&digits),
            Self::Unstated => Err(NO_COUNTRY),
            Self::International if is_grouped_nationally(&written) => {
                Err("is written as a national number; add + and its country code, or use --country")
            }
            Self::International => international(digits.strip_prefix("00").unwrap_or(&digits)),
            Self::Country(country) => national(&digits, country),
        }
    }
}

/// A number cell's format may hide digits, or add a `+` or zeros before them.
fn whole(cell: &Cell) -> Result<Cow<'_, str>, &'static str> {
    let value = match cell.kind {
        CellKind::Text => return Ok(Cow::Borrowed(&cell.text)),
        CellKind::Unusable(why) => return Err(why),
        CellKind::Number(value) if value >= 1e15 => return Err(ROUNDED),
        CellKind::Number(value) if value < 0.0 || value.fract() != 0.0 => return Err(NO_NUMBER),
        CellKind::Number(value) => format!("{value:.0}"),
    };
    if is_padded(&value) {
        return Err(ROUNDED);
    }
    let shown: String = cell.text.chars().filter(|c| c.is_ascii_digit() || *c == '+').collect();
    let is_whole = shown.ends_with(&value) && !cell.text.contains(['E', 'e']);
    Ok(Cow::Owned(if is_whole { shown } else { value }))
}

/// A long number that has been rounded to 4.91551E+12 and written out again has six digits, and then zeros.
fn is_padded(written: &str) -> bool {
    let is_plain = !written.starts_with('0') && all_digits(written);
    is_plain && written.len() >= 12 && written.trim_end_matches('0').len() <= 6
}

/// `15550001111.0` and `1.5550001111e+10` are whole. `1.555e+10` is not.
fn without_fraction(written: &str) -> Result<Cow<'_, str>, &'static str> {
    if let Some((mantissa, exponent)) = written.split_once('e')
        && let (digits, Ok(exponent)) = (mantissa.replacen(['.', ','], "", 1), exponent.parse::<u8>())
        && all_digits(digits.trim_start_matches('+'))
    {
        let is_whole = mantissa.find(['.', ',']) == Some(1) && digits.len() == usize::from(exponent) + 1;
        return if is_whole && all_digits(&digits) && exponent < 15 { Ok(digits.into()) } else { Err(ROUNDED) };
    }
    let Some(at) = written.rfind(['.', ',', '/']) else { return Ok(written.into()) };
    let (before, separator, after) = (&written[..at], &written[at..=at], written[at + 1..].trim());
    let is_decimal = separator != "/" && all_digits(&before.replace(['+', ',', '.'], ""));
    match before.contains(separator) || after.len() > 2 {
        true => Ok(written.into()),
        false if is_decimal && after.bytes().all(|byte| byte == b'0') => Ok(before.into()),
        false => Err("ends in a fraction or a second ending; leave only the one number"),
    }
}

fn digits_of(written: &str) -> Result<String, &'static str> {
    let digits = written.replace(|c: char| !c.is_ascii_digit(), "");
    let count = |part: &str| part.bytes().filter(u8::is_ascii_digit).count();
    let is_separator = |c: char| ";,/|&".contains(c) || c.is_alphabetic();
    if written.matches('+').count() > 1 || written.split(is_separator).filter(|part| count(part) >= 7).count() > 1 {
        return Err(SEVERAL);
    }
    let has_thousands = written.split(',').skip(1).all(|group| group.len() == 3);
    let number = written.trim_start_matches(['(', ' ']).trim_start_matches('+');
    match number.chars().find(|c| !(c.is_ascii_digit() || " -./()".contains(*c) || (*c == ',' && has_thousands))) {
        _ if digits.len() < 4 => Err(NO_NUMBER),
        Some(_) => Err("has letters, an extension or other signs beside the number; leave only the number"),
        None if has_extension(written) => Err("has an extension or a second ending; leave only the one number"),
        None if digits.len() > 20 => Err(SEVERAL),
        None => Ok(digits),
    }
}

fn is_grouped_nationally(written: &str) -> bool {
    written.split(|c: char| !c.is_ascii_digit()).map(str::len).filter(|length| *length > 0).eq([3, 3, 4])
}

fn with_plus(digits: &str) -> Result<Recipient, &'static str> {
    let (plan, national) = match split(digits) {
        None if digits.starts_with('0') => {
            return Err("starts with 0, so it has no country code; add it, or use --country");
        }
        None => return Err("does not start with a country code"),
        Some(_) if !(7..=15).contains(&digits.len()) => return Err(WRONG_LENGTH),
        Some((_, plan, national)) => (plan, national),
    };
    let recipient = Recipient::parse(digits)?;
    if has_length(plan.lengths, national) || plan.may_have_grown_to(national) {
        Ok(recipient)
    } else {
        Err(WRONG_LENGTH)
    }
}

/// Without the `+`, a known length is all that tells it from a national number.
fn international(digits: &str) -> Result<Recipient, &'static str> {
    with_plus(digits)
        .and_then(|recipient| if has_unknown_length(&recipient) { Err(WRONG_LENGTH) } else { Ok(recipient) })
}

fn national(digits: &str, country: &'static Metadata) -> Result<Recipient, &'static str> {
    let code = country.country_code();
    let plan = PLANS.get(&code).ok_or(NO_NUMBER)?;
    let exit = country.international_prefix().and_then(|prefix| prefix.find(digits)).filter(|found| found.start() == 0);
    let abroad = exit.map(|found| &digits[found.end()..]).or_else(|| digits.strip_prefix("00"));
    if let Some(Ok(recipient)) = abroad.map(international) {
        return Ok(recipient);
    }
    // Without its 0 or its own code, it may as well be another country's mobile number without its +.
    let may_be_foreign = code != 1
        && split(digits).is_some_and(|(other, plan, rest)| other != code && has_length(plan.mobile_lengths, rest));
    let is_doubtful = |national: &str| may_be_foreign && plan.likelihood(national) < 2;
    let with_zero = format!("0{digits}");
    let readings = [
        without_trunk_prefix(digits, country).filter(|national| digits.starts_with('0') || !is_doubtful(national)),
        digits.strip_prefix(&code.to_string()).map(Cow::Borrowed),
        Some(Cow::Borrowed(digits)).filter(|national| !is_doubtful(national)),
        // Where a leading 0 is part of the number, a spreadsheet drops that too.
        Some(Cow::Borrowed(&*with_zero)).filter(|it| !plan.drops_zero && code != 1 && plan.likelihood(it) == 2),
    ];
    let is_possible =
        |national: &Cow<'_, str>| plan.allows(national) && !(code == 1 && national.starts_with(['0', '1']));
    let mut readings: Vec<_> = readings.into_iter().flatten().filter(is_possible).collect();
    readings.dedup();
    if readings.len() > 1 {
        let best = readings.iter().map(|national| plan.likelihood(national)).max();
        readings.retain(|national| Some(plan.likelihood(national)) == best);
    }
    match readings.as_slice() {
        [national] => international(&format!("{code}{national}")),
        [] if may_be_foreign => Err("is not a number of the country given; if it is another's, write it with +"),
        [] => Err(WRONG_LENGTH),
        _ => Err(AMBIGUOUS),
    }
}

/// Takes off what callers at home dial first: mostly 0, but in Argentina also the 15 within a mobile's number.
fn without_trunk_prefix<'a>(digits: &'a str, country: &Metadata) -> Option<Cow<'a, str>> {
    let Some(pattern) = country.national_prefix_for_parsing() else {
        return digits.strip_prefix(country.national_prefix()?).map(Cow::Borrowed);
    };
    let groups = pattern.captures(digits)?;
    let prefix = groups.get(0).filter(|found| found.start() == 0 && found.end() > 0)?;
    Some(match country.national_prefix_transform_rule().filter(|_| groups.get(groups.len() - 1).is_some()) {
        Some(rule) => pattern.replace(digits, rule),
        None => Cow::Borrowed(&digits[prefix.end()..]),
    })
}

#[cfg(test)]
mod tests;
