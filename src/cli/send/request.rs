//! From the arguments of `send` to the body that the HTTP route would be given.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{IsTerminal, Read, stdin},
    path::Path,
};

use serde_json::{
    json,
    value::{RawValue, to_raw_value},
};

use super::Args;
use crate::{
    cli::usage,
    input::text::excerpt,
    message::{Recipient, Rejection, json},
};

const FORMS: &str = "give a recipient and one text in quotes, such as `send +15550001111 'On its way'`, or a JSON body";

pub fn build(args: &Args) -> anyhow::Result<Vec<u8>> {
    let body = body(args)?;
    let source = json::decode(&body)?;
    json::parse_object(&source)?;
    // Raw values, since parsing would round a long number in the metadata.
    let mut fields: BTreeMap<String, Box<RawValue>> = serde_json::from_str(&source)?;
    let options = [
        ("to", args.to.clone()),
        ("priority", args.priority.clone()),
        ("batch", args.batch.clone()),
        ("purpose", args.purpose.clone()),
        ("tag", args.tag.clone()),
        ("replace", args.replace.then(|| "true".into())),
        ("cancelOnReply", args.cancel_on_reply.then(|| "true".into())),
        ("hours", args.hours.clone()),
        ("zone", args.zone.clone()),
        ("sendAt", args.send_at.map(|time| time.to_rfc3339())),
        ("expiresAt", args.expires_at.map(|time| time.to_rfc3339())),
    ];
    for (name, value) in options {
        fields.extend(value.as_ref().map(to_raw_value).transpose()?.map(|value| (name.to_owned(), value)));
    }
    if let Some(metadata) = &args.metadata {
        let not_json = |error| Rejection::invalid("--metadata", format_args!("is not valid JSON: {error}"));
        fields.insert("metadata".into(), serde_json::from_str(metadata).map_err(not_json)?);
    }
    if let Some(fallback) = &args.fallback {
        let not_json = |error| Rejection::invalid("--fallback", format_args!("is not valid JSON: {error}"));
        let option = match fallback.trim_start().starts_with('{') {
            true => serde_json::from_str(fallback).map_err(not_json)?,
            false => to_raw_value(&json!({"session": fallback}))?,
        };
        fields.insert("fallback".into(), option);
    }
    Ok(serde_json::to_vec(&fields)?)
}

fn body(args: &Args) -> anyhow::Result<Vec<u8>> {
    let is_json = |word: &str| word.trim_start_matches('\u{feff}').trim_start().starts_with('{');
    let names_a_file = |word: &str| word.to_lowercase().ends_with(".json") && !word.contains("://");
    let read_named = |word: &str| read(Path::new(word.strip_prefix('@').unwrap_or(word)));
    match (args.words.as_slice(), &args.to, &args.text, &args.file) {
        ([], _, None, Some(file)) => read(file),
        ([to], None, Some(text), None) | ([], Some(to), Some(text), None) => text_body(to, text),
        // A customer must not be sent a body's source, or its file's name.
        ([_, word], None, None, None) if is_json(word) || names_a_file(word) => {
            Err(usage("the text looks like a JSON body or its file: give the recipient by --to, or the text by --text"))
        }
        ([to, text], None, None, None) => text_body(to, text),
        ([word], _, None, None) if is_json(word) => Ok(word.clone().into_bytes()),
        ([word], _, None, None) if names_a_file(word) => read_named(word),
        ([text], Some(to), None, None) => text_body(to, text),
        ([word], None, None, None) if Recipient::parse(word).is_ok() => {
            Err(usage(format!("the text is missing: {FORMS}")))
        }
        ([file], None, None, None) => read_named(file),
        ([], _, None, None) if !stdin().is_terminal() => read(Path::new("-")),
        _ => Err(usage(FORMS)),
    }
}

fn text_body(to: &str, text: &str) -> anyhow::Result<Vec<u8>> {
    let text = match text {
        // `echo` and editors end the text with a line break that is no part of it.
        "-" => json::decode(&read(Path::new("-"))?)?.replace("\r\n", "\n").trim_end_matches('\n').to_owned(),
        _ => text.to_owned(),
    };
    Ok(serde_json::to_vec(&json!({"to": to, "type": "text", "text": text}))?)
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let (mut bytes, most) = (Vec::new(), json::MAX_BODY_BYTES as u64 + 1);
    let (name, result) = if path == Path::new("-") {
        ("standard input".into(), stdin().take(most).read_to_end(&mut bytes))
    } else {
        let name = format!("the file {:?}", excerpt(&path.to_string_lossy(), 200));
        (name, File::open(path).and_then(|file| file.take(most).read_to_end(&mut bytes)))
    };
    match result {
        Err(error) => Err(usage(format!("cannot read {name}: {error}; {FORMS}"))),
        Ok(0) => Err(usage(format!("{name} is empty; {FORMS}"))),
        Ok(length) if length > json::MAX_BODY_BYTES => {
            Err(Rejection::too_large("body", "is larger than 24 MiB").into())
        }
        Ok(_) => Ok(bytes),
    }
}
