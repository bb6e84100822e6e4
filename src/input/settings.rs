//! Reads one table of the configuration. Errors name the setting, and never repeat a value that may be a secret.

use std::{fmt::Display, ops::RangeInclusive, time::Duration};

use reqwest::Url;
use secrecy::{ExposeSecret, SecretString};
use toml::{Table, Value};

use crate::input::text::{excerpt, parse_bool, parse_duration, suggestion};

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub String);

pub struct Settings {
    table: Table,
    path: String,
    asked: Vec<&'static str>,
    secrets: Vec<SecretString>,
    secret_names: Vec<&'static str>,
    addresses: Vec<(&'static str, Url)>,
    /// False for what did not come from the operator's file, and so must not read the environment.
    expands: bool,
    /// If not, a secret whose variable is missing gets a stand-in.
    needs_secrets: bool,
}

impl Settings {
    pub fn new(table: Table, path: impl Into<String>) -> Self {
        let (asked, secrets, secret_names, addresses) = Default::default();
        Self { table, path: path.into(), asked, secrets, secret_names, addresses, expands: true, needs_secrets: true }
    }

    /// For settings whose secrets will not be used.
    pub fn without_secrets(self) -> Self {
        Self { needs_secrets: false, ..self }
    }

    /// Settings that were given as JSON. `${NAME}` is plain text in them, and a null is an absent setting.
    pub fn from_json(object: &serde_json::Map<String, serde_json::Value>) -> Self {
        Self { expands: false, ..Self::new(table_from_json(object), "") }
    }

    /// Adds a secret as if the table had it.
    pub fn lend(&mut self, name: &str, secret: &SecretString) {
        let text = secret.expose_secret();
        self.table.insert(name.to_owned(), if self.expands { text.replace("${", "$${") } else { text.into() }.into());
    }

    fn expand(&self, name: &str, text: String) -> Result<String, ConfigError> {
        if self.expands { expand(&text).map_err(|problem| self.error(name, problem)) } else { Ok(text) }
    }

    fn path_of(&self, name: &str) -> String {
        let name = excerpt(name, 80);
        if self.path.is_empty() { name } else { format!("{}.{name}", self.path) }
    }

    pub fn error(&self, name: &str, problem: impl Display) -> ConfigError {
        ConfigError(format!("{}: {problem}", self.path_of(name)))
    }

    /// For a required setting that is absent, most often because it is misspelt.
    pub fn missing(&self, name: &str) -> ConfigError {
        match self.table.keys().find(|given| !suggestion(given, [name]).is_empty()) {
            Some(given) => self.error(given, format_args!("is not a known setting (did you mean `{name}`?)")),
            None => self.error(name, "is required"),
        }
    }

    fn take(&mut self, name: &'static str) -> Option<Value> {
        self.asked.push(name);
        self.table.remove(name)
    }

    /// Any single value as trimmed text, with `${NAME}` filled in. Blank is absent.
    pub fn text(&mut self, name: &'static str) -> Result<Option<String>, ConfigError> {
        let text = match self.take(name) {
            None => return Ok(None),
            Some(Value::String(text)) => self.expand(name, text)?,
            Some(Value::Integer(number)) => number.to_string(),
            Some(Value::Float(number)) => format!("{number:?}"),
            Some(Value::Boolean(flag)) => flag.to_string(),
            Some(other) => return Err(self.error(name, format_args!("must be one value, not a {}", other.type_str()))),
        };
        Ok(Some(text.trim().to_owned()).filter(|text| !text.is_empty()))
    }

    /// An array of texts, or one text with commas between them, as a variable has it. Blank ones are left out.
    pub fn list(&mut self, name: &'static str) -> Result<Vec<String>, ConfigError> {
        let items = match self.take(name) {
            None => Vec::new(),
            Some(Value::Array(items)) => items,
            Some(other) => vec![other],
        };
        let mut list = Vec::new();
        for item in items {
            let Value::String(text) = item else { return Err(self.error(name, "must be an array of texts")) };
            let text = self.expand(name, text)?;
            let text = text.trim();
            let parts = match text.parse() {
                Ok(Value::Array(parts)) => parts.iter().map(|part| part.as_str().unwrap_or("?").to_owned()).collect(),
                _ => text.split(',').map(str::to_owned).collect::<Vec<_>>(),
            };
            list.extend(parts.iter().map(|part| part.trim().to_owned()).filter(|part| !part.is_empty()));
        }
        Ok(list)
    }

    /// For a setting whose empty value means something else than its absence.
    pub fn has(&self, name: &str) -> bool {
        self.table.contains_key(name)
    }

    pub fn required_text(&mut self, name: &'static str) -> Result<String, ConfigError> {
        self.text(name)?.ok_or_else(|| self.missing(name))
    }

    /// `read` gives `None` for a value that breaks `rule`.
    pub fn parsed<T>(
        &mut self,
        name: &'static str,
        rule: impl Display,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, ConfigError> {
        let Some(text) = self.text(name)? else { return Ok(None) };
        read(&text)
            .map(Some)
            .ok_or_else(|| self.error(name, format_args!("must be {rule}, not {:?}", excerpt(&text, 60))))
    }

    /// An id that is safe as one segment of a URL's path.
    pub fn id(&mut self, name: &'static str) -> Result<String, ConfigError> {
        let sound = |id: &str| {
            id.starts_with(|c: char| c != '.') && id.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        };
        self.parsed(name, "an id of letters, digits, '-', '_' and '.'", |id| sound(id).then(|| id.to_owned()))?
            .ok_or_else(|| self.missing(name))
    }

    pub fn secret(&mut self, name: &'static str) -> Result<Option<SecretString>, ConfigError> {
        self.secret_names.push(name);
        if let Some(Value::String(text)) = self.table.get_mut(name)
            && !self.needs_secrets
            && !expand(text).is_ok_and(|secret| !secret.trim().is_empty())
            && text.contains("${")
        {
            *text = "stand-in".into();
        }
        let Some(text) = self.text(name)? else { return Ok(None) };
        if text.contains(char::is_control) {
            return Err(self.error(name, "holds a line break or another control character"));
        }
        self.secrets.push(text.as_str().into());
        Ok(Some(text.into()))
    }

    pub fn required_secret(&mut self, name: &'static str) -> Result<SecretString, ConfigError> {
        self.secret(name)?.ok_or_else(|| self.missing(name))
    }

    /// Every secret read so far, so that a provider's echo of one can be struck out.
    pub fn secrets(&self) -> Vec<SecretString> {
        self.secrets.clone()
    }

    /// The names that were read as secrets, given or not.
    pub fn secret_names(&self) -> &[&'static str] {
        &self.secret_names
    }

    /// Every address read so far, with its setting's name.
    pub fn addresses(&self) -> &[(&'static str, Url)] {
        &self.addresses
    }

    pub fn url(&mut self, name: &'static str) -> Result<Option<Url>, ConfigError> {
        self.text(name)?.map(|text| self.address(name, &text)).transpose()
    }

    pub fn urls(&mut self, name: &'static str) -> Result<Vec<Url>, ConfigError> {
        self.list(name)?.iter().map(|text| self.address(name, text)).collect()
    }

    fn address(&mut self, name: &'static str, text: &str) -> Result<Url, ConfigError> {
        let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or_else(|| self.error(name, "must be an address that starts with https:// or http://"))?;
        self.addresses.push((name, url.clone()));
        Ok(url)
    }

    /// An address that paths are appended to, without its last slash.
    pub fn base_url(&mut self, name: &'static str) -> Result<Option<String>, ConfigError> {
        match self.url(name)? {
            Some(url) if url.query().is_some() || url.fragment().is_some() => {
                Err(self.error(name, "must have no ?query and no #fragment"))
            }
            url => Ok(url.map(|url| url.as_str().trim_end_matches('/').to_owned())),
        }
    }

    pub fn flag(&mut self, name: &'static str) -> Result<Option<bool>, ConfigError> {
        self.parsed(name, "true or false", parse_bool)
    }

    pub fn number(&mut self, name: &'static str, allowed: RangeInclusive<u32>) -> Result<Option<u32>, ConfigError> {
        let rule = format!("a whole number from {} to {}", allowed.start(), allowed.end());
        self.parsed(name, rule, |text| text.parse().ok().filter(|number| allowed.contains(number)))
    }

    pub fn duration(&mut self, name: &'static str) -> Result<Option<Duration>, ConfigError> {
        self.parsed(name, "a duration with its unit, such as \"500ms\", \"20s\", \"5m\" or \"30d\"", |text| {
            parse_duration(text).filter(|duration| *duration >= Duration::from_millis(1))
        })
    }

    pub fn table(&mut self, name: &'static str) -> Result<Option<Self>, ConfigError> {
        self.take(name).map(|value| self.nested(value, self.path_of(name))).transpose()
    }

    pub fn table_or_empty(&mut self, name: &'static str) -> Result<Self, ConfigError> {
        Ok(self.table(name)?.unwrap_or_else(|| Self::new(Table::new(), self.path_of(name))))
    }

    /// An array of tables. A lone table counts as an array of one, and a variable can hold the array as TOML.
    pub fn tables(&mut self, name: &'static str) -> Result<Option<Vec<Self>>, ConfigError> {
        let items = match self.take(name) {
            None => return Ok(None),
            Some(Value::Array(items)) => items,
            Some(Value::String(text)) => match self.expand(name, text)?.parse() {
                Ok(Value::Array(items)) => items,
                _ => return Err(self.error(name, "must be an array of tables")),
            },
            Some(other) => vec![other],
        };
        let path = self.path_of(name);
        let nested = items.into_iter().enumerate().map(|(at, item)| self.nested(item, format!("{path}[{at}]")));
        nested.collect::<Result<_, _>>().map(Some)
    }

    /// The tables under names of the user's choosing.
    pub fn into_named_tables(mut self) -> Result<Vec<(String, Self)>, ConfigError> {
        let entries = std::mem::take(&mut self.table).into_iter();
        entries.map(|(name, value)| self.nested(value, self.path_of(&name)).map(|table| (name, table))).collect()
    }

    fn nested(&self, value: Value, path: String) -> Result<Self, ConfigError> {
        match value {
            Value::Table(table) => {
                Ok(Self { expands: self.expands, needs_secrets: self.needs_secrets, ..Self::new(table, path) })
            }
            other => Err(ConfigError(format!("{path}: must be a table, not a value of type {}", other.type_str()))),
        }
    }

    /// Refuses whatever nobody asked for.
    pub fn finish(&self) -> Result<(), ConfigError> {
        let Some(name) = self.table.keys().next() else { return Ok(()) };
        Err(self.error(name, format_args!("is not a known setting{}", suggestion(name, self.asked.iter().copied()))))
    }
}

fn table_from_json(object: &serde_json::Map<String, serde_json::Value>) -> Table {
    object.iter().filter_map(|(name, value)| Some((name.clone(), value_from_json(value)?))).collect()
}

fn value_from_json(value: &serde_json::Value) -> Option<Value> {
    use serde_json::Value as Json;
    Some(match value {
        Json::Null => return None,
        Json::Bool(flag) => Value::Boolean(*flag),
        Json::Number(number) => number.as_i64().map_or_else(|| number.to_string().into(), Value::Integer),
        Json::String(text) => text.as_str().into(),
        Json::Array(items) => Value::Array(items.iter().filter_map(value_from_json).collect()),
        Json::Object(object) => Value::Table(table_from_json(object)),
    })
}

/// Fills in each `${NAME}`. `$${` stands for a literal `${`.
fn expand(text: &str) -> Result<String, String> {
    let (mut expanded, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once("${") {
        expanded.push_str(before);
        if before.ends_with('$') {
            expanded.push('{');
            rest = after;
            continue;
        }
        let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let (name, after) = after
            .split_once('}')
            .filter(|(name, _)| is_name(name.trim()))
            .ok_or("has a ${ that is not of the form ${NAME}; write $${ for the characters themselves")?;
        let name = name.trim();
        expanded += &std::env::var(name).map_err(|_| format!("the environment variable {name} is not set"))?;
        rest = after;
    }
    Ok(expanded + rest)
}
