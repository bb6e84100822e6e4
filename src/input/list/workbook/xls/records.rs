//! The records of an XLS workbook. Each is a kind, a length, and that many bytes.

use crate::input::list::{ListError, workbook::damaged};

pub const BEGIN: u16 = 0x0809;
pub const END: u16 = 0x000a;
/// It holds what did not fit in the record before.
const CONTINUE: u16 = 0x003c;

/// A record, and the place up to which it has been read.
pub struct Record<'a> {
    pub kind: u16,
    data: &'a [u8],
    /// The stream after it.
    pub rest: &'a [u8],
}

impl<'a> Record<'a> {
    pub fn first_of(stream: &'a [u8]) -> Result<Self, ListError> {
        let (&[a, b, c, d], after) = stream.split_first_chunk().ok_or_else(cut_short)?;
        let (data, rest) = after.split_at_checked(u16::from_le_bytes([c, d]).into()).ok_or_else(cut_short)?;
        Ok(Self { kind: u16::from_le_bytes([a, b]), data, rest })
    }

    pub fn next(&self) -> Result<Self, ListError> {
        Self::first_of(self.rest)
    }

    /// The bytes that are left of this record itself.
    pub fn left(&self) -> usize {
        self.data.len()
    }

    /// Whether anything is left, here or in a record that continues this one.
    pub fn has_more(&self) -> bool {
        !self.data.is_empty() || self.next().is_ok_and(|next| next.kind == CONTINUE)
    }

    fn go_on(&mut self) -> Result<(), ListError> {
        let next = self.next().ok().filter(|next| next.kind == CONTINUE).ok_or_else(cut_short)?;
        (self.data, self.rest) = (next.data, next.rest);
        Ok(())
    }

    pub fn bytes<const N: usize>(&mut self) -> Result<[u8; N], ListError> {
        let mut bytes = [0; N];
        for byte in &mut bytes {
            while self.data.is_empty() {
                self.go_on()?;
            }
            (*byte, self.data) = (self.data[0], &self.data[1..]);
        }
        Ok(bytes)
    }

    pub fn byte(&mut self) -> Result<u8, ListError> {
        self.bytes().map(u8::from_le_bytes)
    }

    pub fn short(&mut self) -> Result<u16, ListError> {
        self.bytes().map(u16::from_le_bytes)
    }

    pub fn long(&mut self) -> Result<u32, ListError> {
        self.bytes().map(u32::from_le_bytes)
    }

    pub fn skip(&mut self, mut count: usize) -> Result<(), ListError> {
        while count > self.data.len() {
            count -= self.data.len();
            self.go_on()?;
        }
        self.data = &self.data[count..];
        Ok(())
    }

    pub fn text(&mut self) -> Result<String, ListError> {
        let length = self.short()?;
        self.text_of(length.into())
    }

    /// `length` characters of one byte or of two, without the fonts and the pronunciation that may follow.
    pub fn text_of(&mut self, length: usize) -> Result<String, ListError> {
        // Some programs write no flags for an empty text.
        if length == 0 && !self.has_more() {
            return Ok(String::new());
        }
        let mut flags = self.byte()?;
        let fonts = if flags & 8 == 0 { 0 } else { 4 * usize::from(self.short()?) };
        let pronunciation = if flags & 4 == 0 { 0 } else { self.long()? as usize };
        let mut units = Vec::new();
        while units.len() < length {
            // Each continuation says anew how wide its characters are.
            if self.data.is_empty() {
                flags = self.byte()?;
                continue;
            }
            units.push(if flags & 1 == 0 { self.byte()?.into() } else { self.short()? });
        }
        self.skip(fonts.saturating_add(pronunciation))?;
        Ok(String::from_utf16_lossy(&units))
    }
}

fn cut_short() -> ListError {
    damaged("a record is cut short")
}
