//! Reads a list of opt-outs from a file: a column of recipients, and perhaps one of scopes.

use std::ops::ControlFlow;

use serde::Serialize;

use crate::{
    input::list::{Cell, Headings, Limits, List, ListError, Row, Source, is_recipient},
    message::{Recipient, Scope},
    outbox::import::{ListOptions, Numbering},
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
    /// None for a bare list, in which any cell may be a recipient.
    headings: Option<Headings>,
    scope: Option<usize>,
}

impl OptOutList {
    /// `scope` is for the rows that give none.
    pub fn read(source: Box<dyn Source>, options: &ListOptions, scope: Scope) -> Result<Self, ListError> {
        let (mut list, numbering) = options.open(source, Limits::default())?;
        let (layout, mut read) = (Layout::of(&mut list, options.to_column.as_deref(), numbering)?, Self::default());
        let is_own = |row: &Row| layout.headings.as_ref().is_none_or(|headings| headings.is_data_row(row));
        list.check_size(|row| is_own(row).then_some(0))?;
        list.read(|row| {
            if is_own(&row)
                && let Err(problem) = layout.add(&row, numbering, scope, &mut read.entries)
            {
                read.invalid += 1;
                read.problems
                    .extend((read.problems.len() < MOST_NAMED).then_some(Problem { row: row.number, problem }));
            }
            ControlFlow::Continue(())
        })?;
        Ok(read)
    }
}

impl Layout {
    fn of(list: &mut List, to_column: Option<&str>, numbering: Numbering) -> Result<Self, ListError> {
        let mut first = Row::default();
        list.read(|row| {
            first = row;
            ControlFlow::Break(())
        })?;
        if to_column.is_none() && first.cells.first().is_some_and(names_somebody) {
            let scope = first.cells.iter().find(|cell| cell.text.parse::<Scope>().is_ok()).map(|cell| cell.column);
            return Ok(Self { headings: None, scope });
        }
        let headings = Headings::find(list, to_column, &[], |cell| numbering.is_likely(cell))?;
        Ok(Self { scope: headings.column("scope").ok(), headings: Some(headings) })
    }

    /// Adds those of the row's recipients that can be read, and gives the first problem.
    fn add(
        &self,
        row: &Row,
        numbering: Numbering,
        usual: Scope,
        entries: &mut Vec<(String, Scope)>,
    ) -> Result<(), String> {
        if let Some(flaw) = self.headings.as_ref().map_or(row.flaw, |headings| headings.flaw(row)) {
            return Err(format!("it {flaw}"));
        }
        let scope = self.scope.and_then(|column| row.cell(column)).map_or(Ok(usual), |cell| cell.text.parse());
        let scope = scope.map_err(|problem| format!("the scope {problem}"))?;
        let cells: Vec<_> = match &self.headings {
            Some(headings) => row.cell(headings.recipient).into_iter().collect(),
            None => {
                // Beside a number with its plus, bare digits are an id or a time.
                let has_plus = row.cell(0).is_some_and(|first| first.text.starts_with('+'));
                let is_other = |cell: &Cell| has_plus && cell.text.bytes().all(|byte| byte.is_ascii_digit());
                row.cells.iter().filter(|cell| cell.column == 0 || (names_somebody(cell) && !is_other(cell))).collect()
            }
        };
        let mut result = if cells.is_empty() { Err("it has no recipient".into()) } else { Ok(()) };
        for cell in cells {
            let added = numbering.read(cell).map(|to| entries.push((to.jid(), scope)));
            result = result.and(added.map_err(|problem| format!("the recipient {problem}")));
        }
        result
    }
}

fn names_somebody(cell: &Cell) -> bool {
    is_recipient(cell) || cell.text.starts_with('+') || Recipient::parse(&cell.text).is_ok()
}
