//! A message as its recipient's phone will show it.

use std::fmt;

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::{
    pattern::placeholders,
    template::{buttons, for_button, is_media, items, part},
};

#[derive(Default, Serialize, ToSchema)]
#[schema(as = MessagePreview)]
pub struct Bubble {
    /// The file above the text. Its label is its kind, such as `image`.
    pub media: Option<Link>,
    pub header: Option<String>,
    pub body: String,
    pub footer: Option<String>,
    pub buttons: Vec<Link>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = PreviewLink)]
pub struct Link {
    pub label: String,
    /// Where it leads, or what it dials or copies.
    pub address: Option<String>,
}

fn text(value: &Value) -> Option<String> {
    value.as_str().map(str::to_owned)
}

impl Bubble {
    /// `known` are Meta's components, where the message's template is known.
    pub fn of(body: &Value, known: Option<&Value>) -> Self {
        let kind = body["type"].as_str().unwrap_or("text").trim().to_lowercase();
        match (kind.as_str(), known) {
            ("template", Some(known)) => Self::of_template(known, &body["template"]["components"]),
            ("template", None) => Self::of_unknown_template(&body["template"]),
            _ => Self::of_other(&kind, body),
        }
    }

    /// A placeholder for which `given` has nothing stays as it is.
    pub fn of_template(known: &Value, given: &Value) -> Self {
        let [header, body, footer] = ["header", "body", "footer"]
            .map(|kind| part(known, kind)["text"].as_str().map(|text| filled(text, part(given, kind))));
        let format = Some(part(known, "header")).filter(|it| is_media(it)).and_then(|it| it["format"].as_str());
        let address = address(&part(given, "header")["parameters"][0]);
        let button = |(index, button): (usize, &Value)| {
            let given = for_button(given, index).unwrap_or(&Value::Null);
            let address = button["url"].as_str().map(|url| filled(url, given));
            let other = || text(&button["phone_number"]).or_else(|| text(&given["parameters"][0]["coupon_code"]));
            Link { label: text(&button["text"]).unwrap_or_else(|| "Copy code".into()), address: address.or_else(other) }
        };
        Self {
            media: format.map(|format| Link { label: format.to_lowercase(), address }),
            header,
            body: body.unwrap_or_default(),
            footer,
            buttons: buttons(known).iter().enumerate().map(button).collect(),
        }
    }

    fn of_unknown_template(template: &Value) -> Self {
        let given = &template["components"];
        let numbered = items(&part(given, "body")["parameters"]).iter().zip(1..).map(|(parameter, place): (_, u32)| {
            let name = text(&parameter["parameter_name"]).unwrap_or_else(|| place.to_string());
            format!("\n{{{{{name}}}}} {}", shown(parameter))
        });
        let above = items(&part(given, "header")["parameters"]).first();
        let media = above.and_then(|it| Some(Link { address: Some(address(it)?), label: text(&it["type"])? }));
        let button = |index| {
            let address = Some(shown(&for_button(given, index)?["parameters"][0]));
            Some(Link { label: format!("button {index}"), address })
        };
        Self {
            header: above.filter(|_| media.is_none()).map(shown),
            media,
            body: format!(
                "[template {}]{}",
                template["name"].as_str().unwrap_or_default(),
                numbered.collect::<String>()
            ),
            footer: None,
            buttons: (0..10).filter_map(button).collect(),
        }
    }

    fn of_other(kind: &str, body: &Value) -> Self {
        let content = &body[kind];
        let words = [
            &body["text"],
            &content["body"],
            &content["body"]["text"],
            &content["caption"],
            &body["media"]["caption"],
            &body["name"],
            &body["caption"],
        ];
        let address = text(&body["media"]["url"]).or_else(|| text(&content["link"]));
        Self {
            media: (kind != "text").then(|| Link { label: kind.to_owned(), address }),
            body: words.into_iter().filter_map(text).collect::<Vec<_>>().join("\n"),
            footer: text(&body["footer"]),
            ..Self::default()
        }
    }
}

impl fmt::Display for Bubble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = |Link { label, address }: &Link, space: &str| {
            format!("[{space}{label}{space}] {}", address.as_deref().unwrap_or_default()).trim_end().to_owned()
        };
        let body = Some(self.body.clone()).filter(|body| !body.is_empty());
        let texts = [self.media.as_ref().map(|media| line(media, "")), self.header.clone(), body, self.footer.clone()];
        let lines = texts.into_iter().flatten().chain(self.buttons.iter().map(|button| line(button, " ")));
        f.write_str(&lines.collect::<Vec<_>>().join("\n"))
    }
}

fn filled(text: &str, given: &Value) -> String {
    let (parameters, (found, rest)) = (items(&given["parameters"]), placeholders(text));
    let value = |name: &str| match name.parse::<usize>() {
        Ok(place) => parameters.get(place.checked_sub(1)?),
        // A link's one placeholder takes its parameter whatever its name.
        Err(_) => parameters.iter().find(|it| it["parameter_name"] == name || it["parameter_name"].is_null()),
    };
    let pieces = found
        .into_iter()
        .map(|(before, name)| before.to_owned() + &value(name).map_or_else(|| format!("{{{{{name}}}}}"), shown));
    pieces.collect::<String>() + rest
}

fn shown(parameter: &Value) -> String {
    let kind = parameter["type"].as_str().unwrap_or("text");
    let text = parameter[kind].as_str().or(parameter[kind]["fallback_value"].as_str());
    text.map_or_else(|| format!("[{kind}]"), str::to_owned)
}

/// Of a header's file.
fn address(parameter: &Value) -> Option<String> {
    let file = &parameter[parameter["type"].as_str()?];
    text(&file["link"]).or_else(|| text(&file["id"]))
}
