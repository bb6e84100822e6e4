//! SMS through the same API: what differs from WhatsApp.

use std::time::Duration;

use serde_json::{Value, json};

use super::{Medium, codes, configure};
use crate::{
    input::{
        settings::{ConfigError, Settings},
        text::{all_digits, plain_words},
    },
    message::{Content, Message, Rejection, Signal, bounds, chat_jids},
    provider::{
        Class::*,
        Form, Kind, Limit,
        codes::{Row, Table, cure::*, meaning::*, row},
        webhook::own_number,
    },
};

pub const KIND: Kind = Kind {
    name: "twilio-sms",
    form: Form { title: "Twilio SMS", required: "account_sid auth_token from", optional: "base_url" },
    // What a plain number may send to the US. Anything faster waits at Twilio, where no code can pass a campaign.
    default_limits: &[Limit { count: 1, per: Duration::from_secs(1), burst: 10 }],
    repeats_safely: false,
    codes: Table(&[CODES, codes::CODES]),
    configure: |settings, webhook_url| configure(Medium::Sms, settings, webhook_url),
};

#[rustfmt::skip]
const CODES: &[Row] = &[
    row("30022 30023 30027", Throttled, "The US carriers' rate or daily cap for this sender is reached.", SLOW_DOWN),

    row("21212 21606 21659 21660", Blocked, "The sender is not this account's, or cannot send SMS.",
        "Check the session's `from`."),
    row("30032", Blocked, "The toll-free number is not verified.", "Have it verified in Twilio's console."),
    // Other countries still work, so only a run of these holds the session.
    row("30034", Unexplained, "The number is in no approved A2P 10DLC campaign, so it cannot write to the US.",
        "Register it in Twilio's console, then retry."),

    row("21610", OptedOut, "The recipient has sent STOP to this sender.", "Only their START lifts that."),

    row("21408", Refused, "The account may not send SMS to this country.",
        "Enable it in Twilio's geographic permissions, then retry."),
    row("21612", Refused, "This sender has no route to that number.", "Use another sender."),
    row("21608", Refused, "A trial account may write only to verified numbers.", "Verify this one, then retry."),
    row("21211 21614 30005 30006", Refused, "The number does not exist, or takes no SMS.", CHECK_NUMBER),
    row("30003", Refused, "The phone is off or out of reach.", IF_OF_USE),
    row("30004", Refused, "The recipient or a do-not-disturb list blocks the message.", ANOTHER_WAY),
    row("30007", Refused, "Twilio or the carrier filtered the message as spam.", NEVER_AGAIN),
    row("30450", Refused, "Twilio blocked the message as suspected fraud.", ANOTHER_WAY),
    row("30036", Refused, WAITED_TOO_LONG, IF_OF_USE),
];

/// Twilio bars the sender from whoever writes one of these.
const STOP_WORDS: [&str; 8] = ["stop", "stopall", "unsubscribe", "cancel", "end", "quit", "revoke", "optout"];
const START_WORDS: [&str; 2] = ["start", "unstop"];

/// The setting `from`.
pub fn sender(settings: &mut Settings) -> Result<Option<String>, ConfigError> {
    let rule = "an international number, a short code, or a name of at most 11 letters and digits";
    settings.parsed("from", rule, |written| {
        let is_name = written.len() <= 11
            && written.contains(|c: char| c.is_ascii_alphabetic())
            && written.chars().all(|c| c.is_ascii_alphanumeric() || " -_&+.".contains(c));
        if is_name || is_short_code(written) { Some(written.to_owned()) } else { own_number(written) }
    })
}

pub fn is_short_code(written: &str) -> bool {
    all_digits(written) && (3..=6).contains(&written.len())
}

pub fn form(message: Message) -> Result<Value, Rejection> {
    let to = message.phone()?;
    message.refuse_reply()?;
    let Content::Text { text, .. } = &message.content else { return Err(message.content.not_implemented()) };
    bounds::length("text", text, 1600)?;
    Ok(json!({"To": format!("+{to}"), "Body": text}))
}

/// The opt-out or opt-in that Twilio itself has made of a customer's message.
pub fn preference(post: &Value) -> Option<Signal> {
    let words = plain_words(post["Body"].as_str().unwrap_or_default());
    let stop = match post["OptOutType"].as_str() {
        // Twilio takes it for START, but it more likely confirms a booking than asks for marketing.
        _ if words == "yes" => return None,
        Some("STOP") => true,
        Some("START") => false,
        _ if STOP_WORDS.contains(&words.as_str()) => true,
        _ if START_WORDS.contains(&words.as_str()) => false,
        _ => return None,
    };
    let names = chat_jids(&[&post["From"]]);
    (!names.is_empty()).then_some(Signal::Preference { names, stop, at: None })
}
