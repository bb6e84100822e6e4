//! A template and its parameters, as the Cloud API's object.

use std::fmt::Display;

use serde_json::{Value, json};

use super::Content;

/// An approved template, which may be sent at any time. A parameter must not be empty.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Template {
    name: String,
    language: Option<String>,
    header: Option<Value>,
    body: Vec<Value>,
    others: Vec<Value>,
}

impl Template {
    /// `language` is the code under which it was approved, such as `en_US`.
    pub fn new(name: impl Into<String>, language: impl Into<String>) -> Self {
        Self { language: Some(language.into()), ..Self::content_sid(name) }
    }

    /// Twilio's name for a template, which starts with `HX` and needs no language.
    pub fn content_sid(sid: impl Into<String>) -> Self {
        Self { name: sid.into(), language: None, header: None, body: Vec::new(), others: Vec::new() }
    }

    /// Fills the body's next place: `{{1}}`, then `{{2}}`.
    pub fn param(mut self, text: impl Display) -> Self {
        self.body.push(words(text));
        self
    }

    /// Fills the body's `{{name}}`.
    pub fn named_param(mut self, name: impl Into<String>, text: impl Display) -> Self {
        self.body.push(super::set(words(text), "parameter_name", name.into()));
        self
    }

    /// Fills the place in a header of text.
    pub fn header_text(self, text: impl Display) -> Self {
        Self { header: Some(words(text)), ..self }
    }

    /// The header's picture.
    pub fn header_image(self, url: impl Into<String>) -> Self {
        self.header_link("image", url.into())
    }

    /// The header's video.
    pub fn header_video(self, url: impl Into<String>) -> Self {
        self.header_link("video", url.into())
    }

    /// The header's document.
    pub fn header_document(self, url: impl Into<String>) -> Self {
        self.header_link("document", url.into())
    }

    /// What a tap on the button comes back with, as the reply's `button_id`. Buttons count from 0.
    pub fn quick_reply(self, index: u8, payload: impl Into<String>) -> Self {
        self.button("quick_reply", index, json!({"type": "payload", "payload": payload.into()}))
    }

    /// Fills the end of a button's address, or the code on the button of an authentication template.
    pub fn url_button(self, index: u8, suffix: impl Display) -> Self {
        self.button("url", index, words(suffix))
    }

    /// The coupon code that a button copies.
    pub fn copy_code(self, index: u8, code: impl Into<String>) -> Self {
        self.button("copy_code", index, json!({"type": "coupon_code", "coupon_code": code.into()}))
    }

    /// Adds any other of the Cloud API's components, such as a carousel.
    pub fn component(mut self, component: Value) -> Self {
        self.others.push(component);
        self
    }

    fn header_link(self, kind: &str, url: String) -> Self {
        Self { header: Some(json!({"type": kind, kind: {"link": url}})), ..self }
    }

    fn button(self, kind: &str, index: u8, parameter: Value) -> Self {
        self.component(
            json!({"type": "button", "sub_type": kind, "index": index.to_string(), "parameters": [parameter]}),
        )
    }
}

fn words(text: impl Display) -> Value {
    json!({"type": "text", "text": text.to_string()})
}

impl From<Template> for Content {
    fn from(Template { name, language, header, body, others }: Template) -> Self {
        let header = header.map(|parameter| json!({"type": "header", "parameters": [parameter]}));
        let body = (!body.is_empty()).then(|| json!({"type": "body", "parameters": body}));
        let components: Vec<_> = header.into_iter().chain(body).chain(others).collect();
        let mut template = json!({"name": name});
        if let Some(code) = language {
            template["language"] = json!({"code": code});
        }
        if !components.is_empty() {
            template["components"] = components.into();
        }
        Self(json!({"type": "template", "template": template}))
    }
}
