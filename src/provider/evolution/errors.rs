//! Evolution's errors have no codes, so these are ours, for the shapes and words that are known.
//!
//! One catch there covers both the send and the database's write after it, and answers 400. So an error proves that
//! nothing went out only if it is known to come earlier.

use serde_json::Value;

use crate::{
    input::text::excerpt,
    provider::{
        Class::{self, *},
        Fault, Reply,
        codes::{Row, Table, cure::*, meaning::*, row},
        inbound::first,
    },
};

pub const TABLE: Table = Table(&[CODES]);

#[rustfmt::skip]
const CODES: &[Row] = &[
    row("unauthorized", Blocked, "Evolution does not accept the key, or its database is down.", NEW_TOKEN),
    row("not_found", Blocked, "Evolution has no such instance or route.",
        "Check the session's base_url, and that `instance` is the name, not the id."),
    row("disconnected", Blocked, "The instance is not connected to WhatsApp.", "Connect it in Evolution."),
    row("license_required", Blocked, "This Evolution serves nothing until it is activated.", "Activate it."),
    row("version_1", Blocked, "The server is Evolution 1, which takes other requests.", "Upgrade it to version 2."),

    row("not_on_whatsapp", Refused, OUT_OF_REACH, CHECK_NUMBER),
    row("bad_request", Refused, BAD_FIELD, NEW_MESSAGE),
    row("bad_file", Refused, "The file's address refused Evolution.", CHECK_FILE),
    row("ack_error", Unexplained, "WhatsApp refused the message, and Evolution gives no reason.",
        "If it is for new chats alone, WhatsApp has restricted the number. Send less, and wait."),

    row("file_unavailable", Unavailable, "Evolution could not fetch the file.", BY_ITSELF),
    row("in_doubt", Ambiguous, "Evolution had a fault that can come after the message has gone out.", IN_DOUBT),
];

/// How the sentences of its checks before a send begin.
const OWN_CHECKS: [&str; 4] =
    ["Text is required", "Owned media must be", "For base64 the file name", "Reaction must be"];

pub fn fault(reply: &Reply) -> Fault {
    let message = &reply.json["response"]["message"];
    let words = first(&[&message[0][0], &message[0], message, &reply.json["error"]["message"], &reply.json["error"]]);
    // Further lines may quote the message, as those of its database do.
    let words = words.as_str().and_then(|words| words.trim().lines().next()).map(|line| excerpt(line, 200));
    let code = code(reply, message, words.as_deref().unwrap_or_default());
    let words =
        if code == Some("not_on_whatsapp") { "the number is not on WhatsApp".into() } else { Value::from(words) };
    let class = Class::of_reply(reply.status, code.and_then(|code| TABLE.class(code)), Class::of_status(reply.status));
    reply.fault(class, &code.into(), &[&words])
}

fn code(reply: &Reply, message: &Value, words: &str) -> Option<&'static str> {
    Some(match reply.status {
        401 | 403 => "unauthorized",
        404 => "not_found",
        503 if reply.json.to_string().contains("LICENSE_REQUIRED") => "license_required",
        400 if message[0]["exists"] == false => "not_on_whatsapp",
        // A list in a list is a verdict of its schema.
        400 if message[0].is_array() && message.to_string().contains("textMessage") => "version_1",
        400 if message[0].is_array() || OWN_CHECKS.iter().any(|start| words.starts_with(start)) => "bad_request",
        500 if message.is_string() && (words == "Connection Closed" || is_not_loaded(words)) => "disconnected",
        500 if message.is_array() && words == "Error: Connection Closed" => "disconnected",
        500 if message.is_array() && words.starts_with("AxiosError") => {
            let passes = !words.contains("status code 4") || words.ends_with("429") || words.ends_with("408");
            if passes { "file_unavailable" } else { "bad_file" }
        }
        400 | 500 => "in_doubt",
        _ => return None,
    })
}

/// An instance that is not loaded lacks the method that sends, or the one that looks the number up before that.
fn is_not_loaded(words: &str) -> bool {
    let methods =
        "textMessage mediaMessage mediaSticker locationMessage contactMessage pollMessage reactionMessage onWhatsApp";
    let missing = words
        .split_once("Cannot read properties of undefined (reading '")
        .and_then(|(_, rest)| rest.split('\'').next());
    missing.is_some_and(|missing| methods.split(' ').any(|method| method == missing))
}
