//! What an import is asked to do, and the message that follows from it.

use std::str::FromStr;

use serde_json::{Map, Value, json};

use super::{Error, Fillings, Numbering, When, pattern::placeholders, schedule::Schedule, template::fit};
use crate::{
    input::{
        list::{Cell, CellKind, Hints, Limits, List, ListError, NumberStyle, Source, encoding_named},
        text::suggestion,
    },
    message::{Recipient, Rejection, json},
    store::Store,
};

pub const NOT_IN_THE_US: &str = "Meta delivers no marketing template to numbers in the US";
pub const UNENCODED_LINK: &str = "A link button's value has a space or another character that must be percent-encoded, \
    such as %20 for a space. It is sent as it is, so the link may not work.";
/// A body is stored once for each row.
const MOST_BODY_BYTES: usize = 1 << 20;

/// As the user gave them. Errors name each by its flag on the command line.
#[derive(Default)]
pub struct Options {
    pub batch: String,
    pub template: Option<String>,
    pub language: Option<String>,
    pub fillings: Fillings,
    /// JSON, with `{{Column}}` in any string.
    pub body: Option<Vec<u8>>,
    pub text: Option<String>,
    pub list: ListOptions,
    pub key_column: Option<String>,
    pub priority: Option<String>,
    pub purpose: Option<String>,
    pub send_at: Option<When>,
    pub expires_at: Option<When>,
    pub between: Option<String>,
    pub zone: Option<String>,
    pub zone_column: Option<String>,
    pub hidden: Option<Hidden>,
    /// Leaves out those who have had the same template lately.
    pub skip_recent: bool,
    /// Only the first row is sent, and to this number.
    pub test_to: Option<String>,
}

/// What becomes of the rows that a sheet hides.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hidden {
    Send,
    Skip,
}

impl FromStr for Hidden {
    type Err = &'static str;

    fn from_str(word: &str) -> Result<Self, Self::Err> {
        match word.trim().to_lowercase().as_str() {
            "send" => Ok(Self::Send),
            "skip" => Ok(Self::Skip),
            _ => Err("must be send or skip"),
        }
    }
}

/// How a list of recipients is read, for a batch or for opt-outs.
#[derive(Default)]
pub struct ListOptions {
    pub to_column: Option<String>,
    pub country: Option<String>,
    pub international: bool,
    pub sheet: Option<String>,
    pub encoding: Option<String>,
    pub numbers: NumberStyle,
}

impl ListOptions {
    pub fn open(&self, source: Box<dyn Source>, limits: Limits) -> Result<(List, Numbering), ListError> {
        let numbering = self.numbering()?;
        let unknown = || ListError("--encoding: must be a name such as utf-8, utf-16le or windows-1252".into());
        let hints = Hints {
            sheet: self.sheet.clone(),
            encoding: self.encoding.as_deref().map(|name| encoding_named(name).ok_or_else(unknown)).transpose()?,
            country: numbering.country(),
            numbers: self.numbers.clone(),
            limits,
        };
        Ok((List::open(source, &hints)?, numbering))
    }

    fn numbering(&self) -> Result<Numbering, ListError> {
        Numbering::of(self.country.as_deref(), self.international).map_err(|problem| ListError(problem.into()))
    }

    /// A number that was typed, read as the list's are.
    pub(super) fn recipient(&self, flag: &str, typed: &str) -> Result<Recipient, Error> {
        let read = self.numbering()?.read(&Cell { column: 0, text: typed.trim().into(), kind: CellKind::Text });
        read.map_err(|problem| match typed.contains('+') || self.country.is_some() || self.international {
            true => Error::Invalid(format!("{flag}: {problem}")),
            false => Error::Invalid(format!("{flag}: must be a number with + and its country code")),
        })
    }
}

/// The message for every row, without its recipient.
#[derive(Default)]
pub struct Draft {
    pub body: Map<String, Value>,
    /// The column that a body's own `to` names.
    pub to_column: Option<String>,
    /// Meta's, if the message is a template that it has told us of.
    pub components: Option<Value>,
    /// A template that Meta counts as marketing, or may.
    pub is_marketing: bool,
    pub flags: Flags,
    pub warnings: Vec<String>,
}

/// For each field of the body that a flag has filled, the start of its path and that flag.
#[derive(Default, Clone)]
pub struct Flags(Vec<(String, &'static str)>);

impl Flags {
    /// In the words that the user wrote the message in.
    pub fn explain(&self, rejection: &Rejection) -> String {
        match self.0.iter().find(|(path, _)| rejection.field.starts_with(path.as_str())) {
            Some((_, flag)) => format!("{flag}: {}", rejection.problem),
            None => rejection.to_string(),
        }
    }

    fn add(&mut self, fields: &[(&str, &'static str)]) {
        self.0.extend(fields.iter().map(|(path, flag)| ((*path).to_owned(), *flag)));
    }
}

impl Options {
    pub(super) async fn draft(&self, store: &Store, session_id: i32, schedule: &Schedule) -> Result<Draft, Error> {
        let mut draft = Draft { body: self.given_body()?, ..Draft::default() };
        if draft.body.remove("replace").is_some_and(|replace| !matches!(replace, Value::Null | Value::Bool(false))) {
            return Err(Error::Invalid(
                "--body: replace is for single sends; cancel the earlier ones by their tag".into(),
            ));
        }
        let to = draft.body.remove("to");
        let to_column =
            to.as_ref().and_then(Value::as_str).and_then(|to| placeholders(to).0.first().map(|found| found.1));
        draft.to_column = to_column.map(str::to_owned);
        for (name, flag, value) in [
            ("priority", "--priority", self.priority.clone()),
            ("purpose", "--purpose", self.purpose.clone()),
            ("sendAt", "--send-at", schedule.send_at.map(|time| time.to_rfc3339())),
            ("expiresAt", "--expires-at", schedule.expires_at.map(|time| time.to_rfc3339())),
        ] {
            if let Some(value) = value {
                draft.body.insert(name.into(), value.into());
                draft.flags.add(&[(name, flag)]);
            }
        }
        draft.consult_catalog(store, session_id).await?;
        if self.body.is_none() {
            draft.fill(&self.fillings)?;
            draft.flags.add(&[("template.language", "--language"), ("template", "--template"), ("text", "--text")]);
        }
        if let Some((template, components)) = draft.body.get_mut("template").zip(draft.components.as_ref()) {
            fit(template, components).map_err(Error::Invalid)?;
        }
        Ok(draft)
    }

    fn given_body(&self) -> Result<Map<String, Value>, Error> {
        let refuse = |problem: &str| Err(Error::Invalid(problem.to_owned()));
        let of_type =
            |kind: &str, content: Value| Map::from_iter([("type".into(), kind.into()), (kind.into(), content)]);
        match (&self.template, &self.text, &self.body) {
            (Some(name), None, None) => {
                let mut template = json!({"name": name.trim()});
                if let Some(language) = &self.language {
                    template["language"] = json!({"code": language.trim().replace('-', "_")});
                }
                Ok(of_type("template", template))
            }
            (None, ..) if self.language.is_some() || !self.fillings.is_empty() => {
                refuse("--template: is required for a language and parameters")
            }
            (None, Some(text), None) => Ok(of_type("text", text.as_str().into())),
            (None, None, Some(body)) if body.len() > MOST_BODY_BYTES => {
                refuse("--body: is larger than 1 MiB; give a file by its url, not by its data")
            }
            (None, None, Some(body)) => {
                let parsed = json::decode(body).and_then(|text| json::parse_object(&text));
                parsed.map_err(|rejection| {
                    Error::Invalid(format!("--body: {}", rejection.to_string().trim_start_matches("body: ")))
                })
            }
            _ => refuse("give the message by one of --template, --text and --body"),
        }
    }
}

impl Draft {
    async fn consult_catalog(&mut self, store: &Store, session_id: i32) -> Result<(), Error> {
        let Some(template) = self.body.get("template") else { return Ok(()) };
        let purpose = self.body.get("purpose").and_then(Value::as_str).unwrap_or_default();
        self.is_marketing = !purpose.trim().eq_ignore_ascii_case("transactional");
        let fixed = |value: &Value| value.as_str().filter(|text| !text.contains(['{', '\0'])).map(str::to_owned);
        let Some((name, language)) = fixed(&template["name"]).zip(fixed(&template["language"]["code"])) else {
            return Ok(());
        };
        if let Some(known) = store.template(session_id, &name, &language).await? {
            self.components = known.components;
            self.is_marketing = known.category.map_or(self.is_marketing, |category| category == "MARKETING");
            if let Some(status) =
                known.status.filter(|it| !["APPROVED", "REINSTATED", "FLAGGED"].contains(&it.as_str()))
            {
                self.warnings.push(format!("Meta lists the template as {status}, and refuses it while that lasts."));
            }
        }
        if self.components.is_some() {
            return Ok(());
        }
        if store.catalog_state(session_id).await?.is_none_or(|state| state.read_at.is_none()) {
            self.warnings
                .push("The template's text is not known, so its name and its parameters were not checked.".into());
            return Ok(());
        }
        let listed = store.templates(session_id).await?;
        let languages: Vec<_> = listed.iter().filter(|it| it.name == name).map(|it| it.language.as_str()).collect();
        let hint = match languages.is_empty() {
            true => suggestion(&name, listed.iter().map(|it| it.name.as_str())),
            false => format!(", only in {}", languages.join(", ")),
        };
        let sentence = format!("Meta did not list the template {name} in {language}{hint}");
        let stop = if sentence.ends_with(['?', '.']) { "" } else { "." };
        self.warnings.push(format!("{sentence}{stop} Unless it is brand new, Meta will refuse it."));
        Ok(())
    }

    fn fill(&mut self, fillings: &Fillings) -> Result<(), Error> {
        let Some(template) = self.body.get_mut("template").filter(|_| !fillings.is_empty()) else { return Ok(()) };
        let known = self.components.as_ref().unwrap_or(&Value::Null);
        let components = fillings.components(known, &mut self.warnings).map_err(Error::Invalid)?;
        for (place, (flag, _)) in components.iter().enumerate() {
            self.flags.add(&[(&format!("template.components[{place}]"), flag)]);
        }
        template["components"] = components.into_iter().map(|(_, component)| component).collect();
        Ok(())
    }
}
