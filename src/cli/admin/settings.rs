//! The settings that `session` and `webhook` take: on the command line, or in a file.

use std::{io::Read, path::PathBuf};

use serde_json::{Map, Value};

use crate::{cli::usage, input::text, message::json};

const MAX_FILE_BYTES: u64 = 1 << 20;

#[derive(clap::Args)]
pub struct Settings {
    /// Such as phone_number_id=7000 or 'limits=[{count=5,per="1s"}]'. NAME= takes a setting out
    #[arg(value_name = "NAME=VALUE")]
    pairs: Vec<String>,
    /// Read settings from a JSON or TOML file, or from standard input with -. It keeps tokens out of `ps`
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// The organization that it belongs to
    #[arg(long, value_parser = super::organization)]
    org: Option<String>,
}

impl Settings {
    pub fn read(self) -> anyhow::Result<Map<String, Value>> {
        let mut settings = self.file.map(read_file).transpose()?.unwrap_or_default();
        for (at, pair) in self.pairs.iter().enumerate() {
            // It may be a token, so it is not repeated.
            let (name, value) = pair
                .split_once('=')
                .ok_or_else(|| usage(format!("setting {} is not of the form NAME=VALUE", at + 1)))?;
            settings.insert(name.trim().replace('-', "_"), value_of(value.trim()));
        }
        settings.extend(self.org.map(|organization| ("organization".to_owned(), organization.into())));
        Ok(settings)
    }
}

/// Text, unless it is a list or a table in JSON or TOML.
fn value_of(written: &str) -> Value {
    let in_toml = || serde_json::to_value(written.parse::<toml::Value>().ok()?).ok();
    match written.chars().next() {
        None => Value::Null,
        Some('[' | '{') => serde_json::from_str(written).ok().or_else(in_toml).unwrap_or_else(|| written.into()),
        Some(_) => written.into(),
    }
}

fn read_file(path: PathBuf) -> anyhow::Result<Map<String, Value>> {
    let refuse = |problem: &dyn std::fmt::Display| usage(format!("{}: {problem}", path.display()));
    let source: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(std::io::stdin()),
        _ => Box::new(std::fs::File::open(&path).map_err(|error| refuse(&error))?),
    };
    let mut bytes = Vec::new();
    if source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).map_err(|error| refuse(&error))? as u64 > MAX_FILE_BYTES
    {
        return Err(refuse(&"is larger than 1 MiB"));
    }
    let text = text::decode(&bytes).ok_or_else(|| refuse(&"is not UTF-8 (or UTF-16); save it as UTF-8"))?;
    if text.trim_start().starts_with('{') {
        return Ok(json::parse_object(&text)?);
    }
    // The parser's own report quotes the line, which may hold a token.
    let table: toml::Table = text
        .parse()
        .map_err(|error: toml::de::Error| refuse(&format_args!("is neither JSON nor TOML: {}", error.message())))?;
    Ok(serde_json::from_value(serde_json::to_value(table)?)?)
}
