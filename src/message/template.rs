//! The Cloud API's template object, taken apart for providers that spell it differently.

use serde_json::Value;

use super::{Fields, MediaKind, Rejection};

pub struct Template {
    pub name: String,
    pub language: Option<String>,
    pub parameters: Vec<Parameter>,
}

pub struct Parameter {
    /// Where the caller wrote it.
    pub path: String,
    pub slot: Slot,
    /// From 1, within its slot.
    pub position: usize,
    pub name: Option<String>,
    pub argument: Argument,
}

#[derive(Clone, PartialEq)]
pub enum Slot {
    Header,
    Body,
    Button { kind: String, index: u64 },
}

pub enum Argument {
    Text(String),
    Payload(String),
    Link(MediaKind, String),
}

impl Template {
    /// Twilio's name for a template. It cannot be one of Meta's, which are in lower case.
    pub fn is_content_sid(name: &str) -> bool {
        name.starts_with("HX")
    }

    pub fn read(object: &Value) -> Result<Self, Rejection> {
        let template = Fields::translating(object, "template", &["name", "language", "components"])?;
        let language = template.optional_object("language", &["code", "policy"])?;
        let language = language.map(|language| language.implied("policy", "deterministic").and(language.id("code")));
        let (mut parameters, mut slots) = (Vec::new(), Vec::new());
        for component in template.optional_objects("components", &["type", "sub_type", "index", "parameters"])? {
            let slot = Slot::read(&component)?;
            if slots.contains(&slot) {
                return Err(Rejection::invalid(component.path(), "fills the same part as an earlier component"));
            }
            let known = ["type", "parameter_name", "text", "payload", "image", "video", "document"];
            for (parameter, position) in component.optional_objects("parameters", &known)?.into_iter().zip(1..) {
                let (path, name) = (parameter.path().to_owned(), parameter.optional_id("parameter_name")?);
                parameters.push(Parameter {
                    path,
                    slot: slot.clone(),
                    position,
                    name,
                    argument: Argument::read(parameter)?,
                });
            }
            slots.push(slot);
        }
        Ok(Self { name: template.id("name")?, language: language.transpose()?, parameters })
    }

    /// The body's texts by name or position, as a JSON object, for a provider that takes no other parameters.
    pub fn variables(&self) -> Result<Value, Rejection> {
        let mut variables = serde_json::Map::new();
        for parameter in &self.parameters {
            let key = parameter.name.clone().unwrap_or_else(|| parameter.position.to_string());
            if variables.insert(key, parameter.body_text()?.into()).is_some() {
                return Err(Rejection::invalid(format_args!("{}.parameter_name", parameter.path), "is used twice"));
            }
        }
        Ok(variables.into())
    }
}

impl Parameter {
    pub fn body_text(&self) -> Result<&str, Rejection> {
        let what = match (&self.slot, &self.argument) {
            (Slot::Body, Argument::Text(text)) => return Ok(text),
            (Slot::Body, Argument::Payload(_) | Argument::Link(..)) => "a body parameter that is not text",
            (Slot::Header, _) => "a parameter of a template's header",
            (Slot::Button { .. }, _) => "a parameter of a template's button",
        };
        Err(Rejection::not_implemented(&self.path, what))
    }

    /// For a provider that knows parameters by position alone.
    pub fn refuse_name(&self) -> Result<(), Rejection> {
        let field = format!("{}.parameter_name", self.path);
        self.name.as_ref().map_or(Ok(()), |_| Err(Rejection::not_implemented(field, "a named parameter")))
    }
}

impl Slot {
    fn read(component: &Fields<'_>) -> Result<Self, Rejection> {
        match component.id("type")?.to_lowercase().as_str() {
            "header" => Ok(Self::Header),
            "body" => Ok(Self::Body),
            "button" => Ok(Self::Button {
                kind: component.id("sub_type")?.to_lowercase(),
                index: component.whole_number("index")?.ok_or_else(|| component.invalid("index", "is required"))?,
            }),
            other => Err(component.cannot_carry("type", format_args!("a template component of type {other}"))),
        }
    }
}

impl Argument {
    fn read(parameter: Fields<'_>) -> Result<Self, Rejection> {
        let kind = parameter.id("type")?.to_lowercase();
        let parameter = parameter.only(&["type", "parameter_name", &kind])?;
        let text = || match parameter.require(&kind)? {
            Value::Number(number) => Ok(number.to_string()),
            Value::String(text) => Ok(text.clone()),
            _ => Err(parameter.invalid(&kind, "must be a string")),
        };
        match (kind.as_str(), MediaKind::parse(&kind)) {
            ("text", _) => text().map(Self::Text),
            ("payload", _) => text().map(Self::Payload),
            (_, Some(media)) => Ok(Self::Link(media, parameter.object(&kind, &["link"])?.id("link")?)),
            (other, None) => Err(parameter.cannot_carry("type", format_args!("a parameter of type {other}"))),
        }
    }
}
