//! The types that a customer can tap.

use serde_json::{Value, json};

use super::{File, push, set};

/// Words with one to three buttons, whose titles have up to 20 characters.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Buttons(pub(super) Value);

impl Buttons {
    /// The words above the buttons.
    pub fn new(text: impl Into<String>) -> Self {
        Self(json!({"type": "buttons", "text": text.into()}))
    }

    /// Adds a button whose tap comes back with `id` as the reply's `button_id`.
    pub fn reply(self, id: impl Into<String>, title: impl Into<String>) -> Self {
        self.with(json!({"id": id.into(), "title": title.into()}))
    }

    /// Adds a button that opens an address. On the business platform it must be the only one.
    pub fn url(self, url: impl Into<String>, title: impl Into<String>) -> Self {
        self.with(json!({"kind": "url", "url": url.into(), "title": title.into()}))
    }

    /// Adds a button that copies a code. The business platform has that only in a template.
    pub fn copy(self, code: impl Into<String>, title: impl Into<String>) -> Self {
        self.with(json!({"kind": "copy", "code": code.into(), "title": title.into()}))
    }

    /// A picture above the words.
    pub fn header_image(self, file: File) -> Self {
        Self(set(self.0, "headerImage", file.0))
    }

    /// Small print under the words.
    pub fn footer(self, footer: impl Into<String>) -> Self {
        Self(set(self.0, "footer", footer.into()))
    }

    fn with(mut self, button: Value) -> Self {
        push(&mut self.0["buttons"], button);
        self
    }
}

/// Words with a button that opens a menu.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct List(pub(super) Value);

impl List {
    /// `title` is the label of the button.
    pub fn new(text: impl Into<String>, title: impl Into<String>) -> Self {
        Self(json!({"type": "list", "text": text.into(), "list": {"title": title.into()}}))
    }

    /// Begins a section, which takes the rows that follow. A list of one section needs none.
    pub fn section(mut self, title: impl Into<String>) -> Self {
        push(&mut self.0["list"]["sections"], json!({"title": title.into()}));
        self
    }

    /// Adds a row whose tap comes back with `id` as the reply's `button_id`.
    pub fn row(self, id: impl Into<String>, title: impl Into<String>) -> Self {
        self.with(json!({"id": id.into(), "title": title.into()}))
    }

    /// Adds a row with a second line.
    pub fn described_row(
        self,
        id: impl Into<String>,
        title: impl Into<String>,
        description: impl Into<String>,
    ) -> Self {
        self.with(json!({"id": id.into(), "title": title.into(), "description": description.into()}))
    }

    /// Small print under the words.
    pub fn footer(self, footer: impl Into<String>) -> Self {
        Self(set(self.0, "footer", footer.into()))
    }

    fn with(mut self, row: Value) -> Self {
        let sections = &mut self.0["list"]["sections"];
        match sections.as_array_mut().and_then(|sections| sections.last_mut()) {
            Some(section) => push(&mut section["rows"], row),
            None => push(sections, json!({"rows": [row]})),
        }
        self
    }
}
