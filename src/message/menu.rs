//! The `buttons` and `list` types, and the Cloud API's `interactive` objects that they become.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::{Media, MediaKind, Rejection, bounds, fields::Fields, media::is_web_address};

#[derive(Debug, Clone, PartialEq)]
pub struct Buttons {
    pub text: String,
    pub footer: Option<String>,
    pub header_image: Option<Media>,
    pub buttons: Vec<Button>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Button {
    pub title: String,
    pub action: ButtonAction,
}

#[derive(Debug, Clone, PartialEq)]
pub enum ButtonAction {
    Reply { id: String },
    Url(String),
    Copy { code: String },
}

#[derive(Debug, Clone, PartialEq)]
pub struct List {
    pub text: String,
    pub footer: Option<String>,
    /// The label of the button that opens the menu.
    pub title: String,
    pub sections: Vec<Section>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Section {
    pub title: Option<String>,
    pub rows: Vec<Row>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Row {
    pub id: String,
    pub title: String,
    pub description: Option<String>,
}

impl Buttons {
    pub(super) fn read(body: &Fields<'_>) -> Result<Self, Rejection> {
        let text = body.text("text")?;
        let items = body.objects("buttons", &["title", "kind", "id", "url", "code"])?;
        bounds::count("buttons", items.len(), 1..=3)?;
        let mut ids = HashSet::new();
        let buttons = items.iter().map(|item| Button::read(item, &mut ids)).collect::<Result<_, _>>()?;
        let header_image = body.optional_object("headerImage", Media::FIELDS)?;
        let header_image = header_image.map(|image| Media::read(&image, MediaKind::Image)).transpose()?;
        if header_image.as_ref().and_then(Media::essence).is_some_and(|mimetype| !mimetype.starts_with("image/")) {
            return Err(Rejection::invalid("headerImage.mimetype", "must be an image type"));
        }
        Ok(Self { text, footer: body.optional_text("footer")?, header_image, buttons })
    }

    /// Reply buttons become type `button`, a lone link `cta_url`. The caller adds the header, which may need an upload.
    pub fn to_interactive(&self) -> Result<Value, Rejection> {
        if let [Button { title, action: ButtonAction::Url(url) }] = self.buttons.as_slice() {
            let action = json!({"name": "cta_url", "parameters": {"display_text": title, "url": url}});
            return Ok(interactive("cta_url", &self.text, self.footer.as_deref(), action));
        }
        let reply = |(at, button): (usize, &Button)| {
            let cannot = |what| Err(Rejection::not_implemented(format_args!("buttons[{at}].kind"), what));
            match &button.action {
                ButtonAction::Reply { id } => Ok(json!({"type": "reply", "reply": {"id": id, "title": button.title}})),
                ButtonAction::Url(_) => cannot("a url button beside other buttons"),
                ButtonAction::Copy { .. } => cannot("a copy button outside a template"),
            }
        };
        let buttons = self.buttons.iter().enumerate().map(reply).collect::<Result<Vec<_>, _>>()?;
        Ok(interactive("button", &self.text, self.footer.as_deref(), json!({"buttons": buttons})))
    }
}

impl Button {
    fn read(fields: &Fields<'_>, ids: &mut HashSet<String>) -> Result<Self, Rejection> {
        let title = fields.text("title")?;
        bounds::length(fields.path_of("title"), &title, 20)?;
        let action = match fields.keyword("kind")?.as_deref() {
            None if fields.get("url").is_some() || fields.get("code").is_some() => {
                return Err(fields.invalid("kind", "is required on a button with a url or a code"));
            }
            None | Some("reply") => ButtonAction::Reply { id: unique_id(fields, ids)? },
            Some("url") => match fields.id("url")? {
                url if is_web_address(&url) => ButtonAction::Url(url),
                _ => return Err(fields.invalid("url", "must be an http or https address")),
            },
            Some("copy") => ButtonAction::Copy { code: fields.text("code")? },
            Some(_) => return Err(fields.invalid("kind", "must be reply, url or copy")),
        };
        Ok(Self { title, action })
    }
}

impl List {
    pub(super) fn read(body: &Fields<'_>) -> Result<Self, Rejection> {
        let text = body.text("text")?;
        let list = body.object("list", &["title", "sections"])?;
        let (mut sections, mut ids) = (Vec::new(), HashSet::new());
        let items = list.objects("sections", &["title", "rows"])?;
        for section in &items {
            let mut rows = Vec::new();
            for row in section.objects("rows", &["id", "title", "description"])? {
                let (id, title) = (unique_id(&row, &mut ids)?, row.text("title")?);
                rows.push(Row { id, title, description: row.optional_text("description")? });
            }
            let title = if items.len() > 1 { Some(section.text("title")?) } else { section.optional_text("title")? };
            sections.push(Section { title, rows });
        }
        Ok(Self { text, footer: body.optional_text("footer")?, title: list.text("title")?, sections })
    }

    /// Sections in the shape that the gateway and the Cloud API share.
    pub fn sections_json(&self) -> Value {
        let row =
            |row: &Row| with(json!({"id": row.id, "title": row.title}), "description", row.description.as_deref());
        let section = |section: &Section| {
            with(json!({"rows": section.rows.iter().map(row).collect::<Value>()}), "title", section.title.as_deref())
        };
        self.sections.iter().map(section).collect()
    }

    pub fn to_interactive(&self) -> Value {
        let action = json!({"button": self.title, "sections": self.sections_json()});
        interactive("list", &self.text, self.footer.as_deref(), action)
    }
}

fn unique_id(fields: &Fields<'_>, seen: &mut HashSet<String>) -> Result<String, Rejection> {
    let id = fields.id("id")?;
    if seen.insert(id.clone()) { Ok(id) } else { Err(fields.invalid("id", "is used twice")) }
}

fn interactive(kind: &str, text: &str, footer: Option<&str>, action: Value) -> Value {
    let footer = footer.map(|text| json!({"text": text}));
    with(json!({"type": kind, "body": {"text": text}, "action": action}), "footer", footer)
}

fn with(mut object: Value, name: &str, value: Option<impl Into<Value>>) -> Value {
    if let Some(value) = value {
        object[name] = value.into();
    }
    object
}
