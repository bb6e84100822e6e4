//! A cell's text, without what a spreadsheet puts around it.

/// What a spreadsheet shows where a formula has failed.
const ERRORS: [&str; 14] = [
    "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#ERROR!", "#NV", "#WERT!",
    "#BEZUG!", "#N/D", "#VALEUR!",
];

#[derive(Debug, Clone, PartialEq)]
pub struct Cell {
    /// From 0.
    pub column: usize,
    /// As the sheet shows it.
    pub text: String,
    pub kind: CellKind,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum CellKind {
    Text,
    /// A workbook's number, of which its format may show only a part.
    Number(f64),
    /// It must not reach a customer, for this reason.
    Unusable(&'static str),
}

impl CellKind {
    pub(super) const ERROR: Self = Self::Unusable("holds a spreadsheet's error instead of a value");
}

impl Cell {
    /// `None` for an empty one.
    pub(super) fn new(column: usize, text: &str, kind: CellKind) -> Option<Self> {
        let text = text.trim_matches(is_invisible);
        // A column that is too narrow shows a row of these, and some programs save what is shown.
        let is_error = ERRORS.contains(&text) || (text.len() > 4 && text.bytes().all(|byte| byte == b'#'));
        let kind = if is_error { CellKind::ERROR } else { kind };
        let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.to_owned() };
        (!text.is_empty()).then_some(Self { column, text, kind })
    }

    /// A field of delimited text, which may be guarded so that a spreadsheet leaves it alone.
    pub(super) fn of_field(column: usize, field: &str) -> Option<Self> {
        let trimmed = field.trim_matches(is_invisible);
        // A space before the opening quote has kept the parser from taking the quotes off.
        let after_a_space = Some(trimmed).filter(|_| field.starts_with(' '));
        let quoted =
            trimmed.strip_prefix('=').or(after_a_space).and_then(|rest| rest.strip_prefix('"')?.strip_suffix('"'));
        match (quoted, trimmed.strip_prefix('\'')) {
            (Some(inner), _) if !inner.replace("\"\"", "").contains('"') => {
                Self::new(column, &inner.replace("\"\"", "\""), CellKind::Text)
            }
            (_, Some(rest)) if needs_a_guard(rest) => Self::new(column, rest, CellKind::Text),
            _ => Self::new(column, trimmed, CellKind::Text),
        }
    }
}

/// A formula's start or a number. The apostrophe of `'t Hooft` or `'90s` is the text's own.
fn needs_a_guard(text: &str) -> bool {
    let is_numeric = |c: char| c.is_ascii_digit() || " .,:/()-".contains(c);
    text.starts_with(['=', '+', '-', '@']) || (!text.is_empty() && text.chars().all(is_numeric))
}

/// Spaces, and the marks that come along when text is copied from a phone or a page.
pub fn is_invisible(character: char) -> bool {
    character.is_whitespace()
        || matches!(character, '\u{ad}' | '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
        || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}')
}
