//! WhatsApp's own forms, as the gateways that speak for a linked device pass them on.
//!
//! The library Baileys writes `selectedId` where whatsmeow writes `selectedID`.

use serde_json::Value;

use super::{
    http::scalar,
    inbound::{Said, first},
};
use crate::message::{Delivery, Message, Poll, Recipient, Rejection, json};

/// The message inside those that only wrap another.
pub fn unwrapped(mut message: &Value) -> &Value {
    let wrappers = ["ephemeralMessage", "viewOnceMessage", "viewOnceMessageV2", "documentWithCaptionMessage"];
    while let Some(inner) = wrappers.iter().map(|name| &message[name]["message"]).find(|inner| inner.is_object()) {
        message = inner;
    }
    message
}

/// The id of the message that this one quotes.
pub fn quoted(message: &Value) -> Option<String> {
    let mut contexts = message.as_object()?.values().map(|content| &content["contextInfo"]);
    contexts.find_map(|context| scalar(first(&[&context["stanzaId"], &context["stanzaID"]])))
}

/// A tap, a reaction or a location.
pub fn gesture(message: &Value) -> Option<Said> {
    let (reaction, place) = (&message["reactionMessage"], &message["locationMessage"]);
    let degrees = [&place["degreesLatitude"], &place["degreesLongitude"]];
    tap(message)
        .or_else(|| Said::reaction(scalar(first(&[&reaction["key"]["id"], &reaction["key"]["ID"]])), &reaction["text"]))
        .or_else(|| Said::place(degrees, &place["name"], &place["address"]))
}

fn tap(message: &Value) -> Option<Said> {
    let button = first(&[&message["templateButtonReplyMessage"], &message["buttonsResponseMessage"]]);
    let (list, native) = (&message["listResponseMessage"], &message["interactiveResponseMessage"]);
    let flow = first(&[
        &native["nativeFlowResponseMessage"],
        &native["InteractiveResponseMessage"]["NativeFlowResponseMessage"],
    ]);
    let parameters = first(&[&flow["paramsJson"], &flow["paramsJSON"]]).as_str();
    let parameters = parameters.and_then(|text| json::parse_leniently(text.as_bytes())).unwrap_or_default();
    let row = &list["singleSelectReply"];
    let ids = ["selectedId", "selectedID", "selectedButtonId", "selectedButtonID"].map(|name| &button[name]);
    let id = first(&[first(&ids), &row["selectedRowId"], &row["selectedRowID"], &parameters["id"]]);
    let titles = [
        &button["selectedDisplayText"],
        &button["Response"]["SelectedDisplayText"],
        &list["title"],
        &native["body"]["text"],
    ];
    Said::tap(id, first(&titles))
}

/// The word for the kind of file that the message holds, and that member.
pub fn file(message: &Value) -> Option<(&'static str, &Value)> {
    let kinds = ["image", "video", "audio", "document", "sticker"].into_iter();
    kinds.map(|kind| (kind, &message[format!("{kind}Message")])).find(|(_, content)| content.is_object())
}

/// By the name of an acknowledgement. `PENDING` says no more than the send's answer did.
pub fn delivery(name: &str) -> Option<Delivery> {
    match name {
        "ERROR" => Some(Delivery::Failed),
        "SERVER" | "SERVER_ACK" => Some(Delivery::Sent),
        "DEVICE" | "DELIVERY_ACK" => Some(Delivery::Delivered),
        "READ" => Some(Delivery::Read),
        "PLAYED" => Some(Delivery::Played),
        _ => None,
    }
}

/// The recipient's JID. A linked device knows nothing of the business platform's user ids.
pub fn jid(message: &Message) -> Result<String, Rejection> {
    match &message.to {
        to @ Recipient::BusinessScoped(_) => Err(Rejection::not_implemented("to", to.describe())),
        to => Ok(to.jid()),
    }
}

/// The digits of those mentioned, which counts in a group alone.
pub fn mentioned(message: &Message) -> Vec<&str> {
    let people = message.mentions.iter().filter(|_| matches!(message.to, Recipient::Group(_)));
    people
        .filter_map(|person| if let Recipient::Phone(digits) = person { Some(digits.as_str()) } else { None })
        .collect()
}

/// A reaction names its message by the chat alone, which in a group does not say whose it is.
pub fn check_reaction(message: &Message) -> Result<(), Rejection> {
    match message.to {
        Recipient::Group(_) => Err(Rejection::not_implemented("to", "a reaction in a group")),
        _ => message.refuse_reply(),
    }
}

pub fn check_poll(poll: &Poll) -> Result<(), Rejection> {
    if poll.end_time.is_some_and(|end| end > 0) {
        return Err(Rejection::not_implemented("pollEndTime", "a poll that ends"));
    }
    if poll.hide_votes == Some(true) {
        return Err(Rejection::not_implemented("pollHideVotes", "a poll with hidden votes"));
    }
    match poll.options.iter().enumerate().take(100).find(|(at, option)| poll.options[..*at].contains(option)) {
        Some((at, _)) => Err(Rejection::invalid(format_args!("options[{at}]"), "is used twice")),
        None => Ok(()),
    }
}
