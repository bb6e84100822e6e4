//! WAHA's errors have no codes, so these are ours, for the shapes and words that are known.

use serde_json::Value;

use crate::provider::{
    Class::{self, *},
    Fault, Reply,
    codes::{Row, Table, cure::*, meaning::*, row},
    http::join_words,
    inbound::first,
};

pub const TABLE: Table = Table(&[CODES]);

#[rustfmt::skip]
const CODES: &[Row] = &[
    row("unauthorized", Blocked, "WAHA does not accept the key, or the key may not send for this session.", NEW_TOKEN),
    row("not_found", Blocked, "WAHA has no such session or route.", "Check the session's base_url and remote_session."),
    row("disconnected", Blocked, "WAHA's session is not connected to WhatsApp.", "Start or link it in WAHA."),

    row("not_implemented", Refused, "This engine or edition of WAHA cannot send this type.", "Send another type."),
    row("not_on_whatsapp", Refused, OUT_OF_REACH, CHECK_NUMBER),
    // The chats that it already has still work, so this must not hold the session.
    row("463 475", Refused, "WhatsApp bars this number from new chats for a time.",
        "Do not retry now. Write only to people who have written to you, or use another number."),
    row("ack_error", Unexplained, "WhatsApp refused the message, and WAHA gives no reason.",
        "If it is for new chats alone, WhatsApp has restricted the number. Send less, and wait."),

    row("in_doubt", Ambiguous, "WAHA had a fault that can come after the message has gone out.", IN_DOUBT),
];

/// A 500 echoes the whole request, so nothing of it is read but the exception.
pub fn fault(reply: &Reply) -> Fault {
    let (body, exception) = (&reply.json, &reply.json["exception"]);
    let words = match reply.status {
        500 => &exception["message"],
        _ => first(&[&body["message"][0], &body["message"], &body["error"]]),
    };
    let said = join_words(&[words, &exception["details"]]).to_lowercase();
    let code = code(reply.status, &said);
    let class = Class::of_reply(reply.status, code.and_then(|code| TABLE.class(code)), Class::of_status(reply.status));
    reply.fault(class, &Value::from(code), &[words])
}

fn code(status: u16, said: &str) -> Option<&'static str> {
    Some(match status {
        401 | 403 => "unauthorized",
        404 => "not_found",
        422 if said.starts_with("session status") => "disconnected",
        422 if said.starts_with("session") => "not_found",
        422 | 501 if said.contains("not implemented") || said.contains("plus version") => "not_implemented",
        // The address is looked up before anything is written.
        500 if said.contains("no lid found for") || said.contains("no lid for user") => "not_on_whatsapp",
        500 if said.contains("server returned error 463") => "463",
        500 if said.contains("server returned error 475") => "475",
        500 => "in_doubt",
        _ => return None,
    })
}
