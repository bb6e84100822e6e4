//! Reads a list of opt-outs from a file: a column of recipients, and perhaps one of scopes.

use std::ops::ControlFlow;

use serde::Serialize;

use crate::{
    input::list::{Headings, List, ListError, MAX_ROWS, Row},
    message::{Recipient, Scope},
    outbox::import::Numbering,
};

/// More are counted, but not named.
const MOST_NAMED: usize = 100;

#[derive(Default)]
pub struct OptOutList {
    /// Chat JIDs.
    pub entries: Vec<(String, Scope)>,
    pub invalid: u64,
    pub problems: Vec<Problem>,
}

#[derive(Serialize)]
pub struct Problem {
    pub row: u32,
    pub problem: String,
}

struct Layout {
    /// None for a bare list, whose recipients are in its first column.
    headings: Option<Headings>,
    recipient: usize,
    scope: Option<usize>,
}

impl OptOutList {
    /// `scope` is for the rows that give none.
    pub fn read(
        list: &mut List,
        to_column: Option<&str>,
        numbering: Numbering,
        scope: Scope,
    ) -> Result<Self, ListError> {
        let (layout, mut read) = (Layout::of(list, to_column)?, Self::default());
        list.read(|row| {
            if layout.headings.as_ref().is_none_or(|headings| headings.is_above(&row)) {
                match layout.entry(&row, numbering, scope) {
                    Ok(entry) => read.entries.push(entry),
                    Err(problem) => read.refuse(row.number, problem),
                }
            }
            if read.is_too_long() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        if read.is_too_long() {
            return Err(ListError("the file has more than 1,000,000 rows; split it, and import each part".into()));
        }
        Ok(read)
    }

    fn refuse(&mut self, row: u32, problem: String) {
        self.invalid += 1;
        if self.problems.len() < MOST_NAMED {
            self.problems.push(Problem { row, problem });
        }
    }

    fn is_too_long(&self) -> bool {
        self.entries.len() as u64 + self.invalid > MAX_ROWS.into()
    }
}

impl Layout {
    fn of(list: &mut List, to_column: Option<&str>) -> Result<Self, ListError> {
        let mut first = Row::default();
        list.read(|row| {
            first = row;
            ControlFlow::Break(())
        })?;
        let is_number = |text: &str| text.matches(char::is_numeric).count() >= 7 && !text.contains(char::is_alphabetic);
        let bare = first.cells.first().filter(|cell| is_number(&cell.text) || Recipient::parse(&cell.text).is_ok());
        if let (Some(cell), None) = (bare, to_column) {
            let scope = first.cells.iter().find(|cell| cell.text.parse::<Scope>().is_ok()).map(|cell| cell.column);
            return Ok(Self { headings: None, recipient: cell.column, scope });
        }
        let headings = Headings::find(list, to_column, &[])?;
        Ok(Self { recipient: headings.recipient, scope: headings.column("scope").ok(), headings: Some(headings) })
    }

    fn entry(&self, row: &Row, numbering: Numbering, usual: Scope) -> Result<(String, Scope), String> {
        if let Some(flaw) = self.headings.as_ref().map_or(row.flaw, |headings| headings.flaw(row)) {
            return Err(format!("it {flaw}"));
        }
        let cell = row.cell(self.recipient).ok_or("it has no recipient")?;
        let to = numbering.read(cell).map_err(|problem| format!("the recipient {problem}"))?;
        let scope = self.scope.and_then(|column| row.cell(column)).map_or(Ok(usual), |cell| cell.text.parse());
        Ok((to.jid(), scope.map_err(|problem| format!("the scope {problem}"))?))
    }
}
