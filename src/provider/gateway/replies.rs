//! The gateway's replies.

use crate::provider::{
    Class::{self, *},
    Fault, Outcome, Reply,
    codes::{Row, Table, cure::*, meaning::*, row},
    http::{self, scalar},
    webhook::items,
};

pub const TABLE: Table = Table(&[CODES]);

#[rustfmt::skip]
const CODES: &[Row] = &[
    row("rate_limited", Throttled, TOO_FAST, SLOW_DOWN),
    row("unauthorized forbidden", Blocked, "The gateway does not accept the API key, or the key may not send.",
        NEW_TOKEN),
    row("not_found", Blocked, "The gateway has no such session for this key.", "Check the session's remote_session."),
    row("validation_error", Refused, BAD_FIELD, NEW_MESSAGE),
    row("not_implemented", Unexplained, "The gateway's session is disconnected, or WhatsApp refused this type.",
        "If its words name the live client, connect the session at the gateway. Otherwise send another type."),
    row("conflict internal gateway_unavailable", Ambiguous, PROVIDER_FAULT,
        "It is repeated under the same key. If it ends unknown, check with the recipient before you resend."),
];

pub fn classify(reply: &Reply) -> Outcome {
    let reserved_id = reply.id("/reservedMessageIds/0");
    let open = |class: Class, words| Fault { reserved_id: reserved_id.clone(), ..class.fault(words) };
    match (reply.status, reply.json["status"].as_str(), reply.id("/waMessageId")) {
        (202, ..) => open(Pending, "the gateway has the message and has not sent it yet").into(),
        (200, Some("failed"), _) => {
            // The versions that reserve no ids also say `failed` when WhatsApp's acknowledgement was only late.
            let class = if reserved_id.is_some() { Refused } else { FailedBefore };
            Fault { closes_key: class == Refused, ..class.fault("the gateway could not send it") }.into()
        }
        (200, Some("unknown"), _) => open(Undetermined, "the gateway cannot tell whether it was sent").into(),
        (_, _, Some(id)) => Outcome::accepted(id),
        (_, _, None) => error(reply).into(),
    }
}

fn error(reply: &Reply) -> Fault {
    let error = &reply.json["error"];
    let words: Vec<_> = [&error["message"]].into_iter().chain(items(&error["details"]["errors"])).collect();
    // A 409 says that the lease on its own dispatch moved.
    let otherwise = if reply.status == 409 { Ambiguous } else { Class::of_status(reply.status) };
    let listed = scalar(&error["code"]).and_then(|code| TABLE.class(&code));
    let fault = reply.fault(Class::of_reply(reply.status, listed, otherwise), &error["code"], &words);
    if error["code"] == "not_implemented" {
        let class = if is_disconnected(&fault.words) { Blocked } else { fault.class };
        return Fault { class, closes_key: true, ..fault };
    }
    let asked = error["details"]["retryAfterSeconds"].as_f64().and_then(http::wait);
    Fault { retry_after: fault.retry_after.max(asked), ..fault }
}

/// An older gateway refuses `expiresAt` with a 400. So does a newer one once that time is over, and says so.
pub fn may_lack_expiry(reply: &Reply) -> bool {
    let says_over = |words: String| ["future", "expired", "past", "elapsed"].iter().any(|word| words.contains(word));
    reply.status == 400 && !says_over(error(reply).words.to_lowercase())
}

/// Only its words tell a session without a connection from a type that WhatsApp refuses.
fn is_disconnected(words: &str) -> bool {
    let words = words.to_lowercase();
    let has = |part| words.contains(part);
    has("client") && (has("live") || has("available")) || has("not connected") || has("disconnected")
}
