//! Where settings come from: the file, and `WA_OUTBOX_…` variables over it.

use std::{io::ErrorKind, path::Path};

use toml::{Table, Value};

use crate::{input::settings::ConfigError, input::text};

const DEFAULT_PATH: &str = "wa-outbox.toml";
/// Other variables without `__` are not ours: Kubernetes sets `WA_OUTBOX_PORT` for a service of our name.
const TOP_LEVEL: &[&str] = &[
    "database_url",
    "database_direct_url",
    "database_connections",
    "retention",
    "webhooks",
    "secret_keys",
    "allowed_origins",
];

pub fn load(path: Option<&Path>) -> Result<Table, ConfigError> {
    let file = path.unwrap_or(Path::new(DEFAULT_PATH));
    let mut table = match std::fs::read(file) {
        Ok(bytes) => parse_file(file, &bytes)?,
        Err(error) if error.kind() == ErrorKind::NotFound && path.is_none() => Table::new(),
        Err(error) => return Err(ConfigError(format!("{}: cannot be read: {error}", file.display()))),
    };
    for (variable, value) in std::env::vars_os() {
        let variable = variable.to_string_lossy();
        let Some(setting) = variable.strip_prefix("WA_OUTBOX_").map(str::to_lowercase) else { continue };
        if setting.contains("__") || TOP_LEVEL.contains(&setting.as_str()) {
            let value = value.to_str().ok_or_else(|| ConfigError(format!("{variable}: is not UTF-8")))?;
            // The value is meant as it stands.
            set(&mut table, &setting, value.replace("${", "$${"))
                .ok_or_else(|| ConfigError(format!("{variable}: names no setting")))?;
        }
    }
    Ok(table)
}

pub fn parse_file(path: &Path, bytes: &[u8]) -> Result<Table, ConfigError> {
    parse(bytes).map_err(|problem| ConfigError(format!("{}: {problem}", path.display())))
}

fn parse(bytes: &[u8]) -> Result<Table, String> {
    let text = text::decode(bytes).ok_or("is not UTF-8 (or UTF-16); save it as UTF-8")?;
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // The parser's own report quotes the line, which may hold a token.
    text.parse().map_err(|error: toml::de::Error| {
        let at = error.span().map_or(0, |span| span.start);
        let before = text.get(..at).unwrap_or_default();
        let line = text.lines().nth(before.matches('\n').count()).unwrap_or_default();
        let name = line.split_once('=').map(|(name, _)| name.trim());
        let name = name.filter(|name| name.len() < 32 && name.chars().all(|c| c.is_ascii_lowercase() || c == '_'));
        let hint = if line.contains(['“', '”', '‘', '’']) {
            "; the line has curly quotes where TOML needs straight ones"
        } else if line.contains(['\u{a0}', '\u{200b}', '\u{feff}']) {
            "; the line has a no-break or invisible space"
        } else {
            ""
        };
        let (number, name) = (before.matches('\n').count() + 1, name.map(|name| format!(" ({name})")));
        format!("line {number}{} is not valid TOML: {}{hint}", name.unwrap_or_default(), error.message())
    })
}

fn set(table: &mut Table, path: &str, value: String) -> Option<()> {
    let Some((first, rest)) = path.split_once("__") else {
        table.insert(path.to_owned(), value.into());
        return Some(());
    };
    // A variable cannot spell the case, hyphens and dots of a session's name.
    let existing = table.keys().find(|name| name.to_lowercase().replace(['-', '.'], "_") == first).cloned();
    let inner = table.entry(existing.unwrap_or_else(|| first.to_owned())).or_insert_with(|| Value::Table(Table::new()));
    set(inner.as_table_mut()?, rest, value)
}
