//! Walks a workbook's XML, in memory that does not grow with it.

use std::{
    borrow::Cow,
    io::{BufReader, Read},
    ops::ControlFlow,
};

use quick_xml::{
    Reader,
    escape::unescape,
    events::{BytesStart, Event},
};

use super::damaged;
use crate::input::list::{Limits, ListError, MAX_ROW_BYTES};

/// The parser keeps the name of each open tag. Spreadsheets stay far below both.
const MAX_DEPTH: usize = 64;
const MAX_NAME: usize = 200;

/// Names are without their namespace.
pub enum Node<'a> {
    Start(&'a str, Tag<'a>),
    /// With the element's text. For `si` and `is`, that is all their runs together.
    End(&'a str, &'a str),
}

pub struct Tag<'a> {
    start: &'a BytesStart<'a>,
    /// What stands between the last tag and this one.
    pub text_before: &'a str,
}

impl Tag<'_> {
    /// An attribute's value, which is empty if there is none.
    pub fn get(&self, name: &str) -> Cow<'_, str> {
        let mut attributes = self.start.attributes();
        let found = attributes.with_checks(false).map_while(Result::ok).find(|it| it.key.local_name().as_ref() == name);
        match found.map(|attribute| attribute.value).unwrap_or_default() {
            value if value.contains('&') => unescape(&value).unwrap_or_default().into_owned().into(),
            value => value,
        }
    }

    /// Whether an attribute of that name has this value, where several namespaces have the name.
    pub fn has(&self, name: &str, value: &str) -> bool {
        let mut attributes = self.start.attributes();
        let mut all = attributes.with_checks(false).map_while(Result::ok);
        all.any(|it| it.key.local_name().as_ref() == name && it.value == value)
    }

    pub fn is(&self, flag: &str) -> bool {
        matches!(&*self.get(flag), "1" | "true")
    }
}

pub type Visit<'a> = &'a mut dyn FnMut(Node<'_>) -> Result<ControlFlow<()>, ListError>;

pub fn walk(part: &mut dyn Read, limits: &Limits, visit: Visit<'_>) -> Result<(), ListError> {
    let too_long = || ListError("the workbook has a cell that is larger than 1 MiB once unpacked".into());
    let mut reader = Reader::from_reader(BufReader::new(part).take(MAX_ROW_BYTES as u64));
    reader.config_mut().expand_empty_elements = true;
    let (mut buffer, mut text, mut runs) = (Vec::new(), String::new(), String::new());
    let (mut depth, mut is_pronunciation) = (0_usize, false);
    loop {
        buffer.clear();
        limits.check_wanted()?;
        let event = reader.read_event_into(&mut buffer);
        if reader.get_ref().limit() == 0 || runs.len() > MAX_ROW_BYTES {
            return Err(too_long());
        }
        let flow = match event.map_err(damaged)? {
            Event::Start(tag) if depth < MAX_DEPTH && tag.name().as_ref().len() <= MAX_NAME => {
                depth += 1;
                let name = tag.local_name().into_inner();
                match name {
                    "si" | "is" => runs.clear(),
                    "rPh" => is_pronunciation = true,
                    _ => {}
                }
                visit(Node::Start(name, Tag { start: &tag, text_before: &text }))?
            }
            Event::End(tag) => {
                depth = depth.saturating_sub(1);
                let name = tag.local_name().into_inner();
                match name {
                    "t" if !is_pronunciation => runs += &text,
                    "rPh" => is_pronunciation = false,
                    _ => {}
                }
                visit(Node::End(name, if matches!(name, "si" | "is") { &runs } else { &text }))?
            }
            Event::Eof if depth == 0 => return Ok(()),
            Event::Start(_) | Event::Eof => return Err(damaged("tags are left open")),
            other => {
                match other {
                    Event::Text(piece) => text += &piece.xml10_content(),
                    Event::CData(piece) => text += &piece.xml10_content(),
                    Event::GeneralRef(name) => text += &unescape(&format!("&{};", &*name)).map_err(damaged)?,
                    _ => {}
                }
                continue;
            }
        };
        if flow.is_break() {
            return Ok(());
        }
        text.clear();
        reader.get_mut().set_limit(MAX_ROW_BYTES as u64);
    }
}
