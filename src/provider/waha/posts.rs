//! WAHA's webhooks. What its own fields leave out is in `_data`, in the form of the session's engine.

use serde_json::Value;

use super::ids;
use crate::{
    message::{Notice, Posted, Receipt, Signal},
    provider::{
        baileys,
        http::{integer, scalar},
        inbound::{Envelope, Said, first, is_broadcast},
        webhook::{receipts_or, time},
    },
};

pub fn read(event: Value) -> Vec<Posted> {
    let (receipt, reply, identified) = (receipt(&event), reply(&event), event["id"].is_string());
    let is_echo = [&event["payload"], &event["payload"]["before"]].iter().any(|message| message["fromMe"] == true);
    receipts_or(receipt, Notice::new(event, identified).with(reply).echo_if(is_echo))
}

fn receipt(event: &Value) -> Option<Receipt> {
    let ack = &event["payload"];
    if !matches!(event["event"].as_str()?, "message.ack" | "message.ack.group") || ack["fromMe"] != true {
        return None;
    }
    let names = [(-1, "ERROR"), (1, "SERVER"), (2, "DEVICE"), (3, "READ"), (4, "PLAYED")];
    let by_number = names.into_iter().find(|(number, _)| Some(*number) == integer(&ack["ack"])).map(|(_, name)| name);
    let (id, delivery) = (ids::read(&ack["id"])?, baileys::delivery(by_number.or(ack["ackName"].as_str())?)?);
    // The engines differ in which of `from` and `to` is our own number, so the id's chat names the person.
    let receipt = Receipt::new(ids::bare(&id), delivery, event.clone()).about(&[&ids::chat(&id).into()]);
    Some(receipt.because(Some("ack_error".into()), "WhatsApp refused the message"))
}

fn reply(event: &Value) -> Option<Signal> {
    let payload = &event["payload"];
    let message = match event["event"].as_str()? {
        "message" | "message.any" | "message.reaction" => payload,
        "poll.vote" => &payload["vote"],
        _ => return None,
    };
    let (chat, data) = (message["from"].as_str()?, &message["_data"]);
    let inner = baileys::unwrapped(first(&[&data["message"], &data["Message"]]));
    if message["fromMe"] == true || is_broadcast(chat) || inner["protocolMessage"].is_object() {
        return None;
    }
    let (id, key) = (ids::read(&message["id"]), &data["key"]);
    let quoted = ids::read(first(&[&message["replyTo"]["id"], &payload["poll"]["id"]]));
    let said = said(message, inner, id.as_deref());
    let envelope = Envelope {
        raw: event,
        id,
        names: &[
            &message["from"],
            &message["participant"],
            &data["Info"]["SenderAlt"],
            &key["remoteJidAlt"],
            &key["participantAlt"],
        ],
        name: first(&[&data["pushName"], &data["Info"]["PushName"], &data["notifyName"]]),
        group: chat.strip_suffix("@g.us"),
        quotes: quoted.map(|id| ids::bare(&id).to_owned()).or_else(|| baileys::quoted(inner)),
        at: time(&message["timestamp"]),
    };
    envelope.holding(said)
}

fn said(message: &Value, inner: &Value, id: Option<&str>) -> Option<Said> {
    let (reaction, place, data) = (&message["reaction"], &message["location"], &message["_data"]);
    let target = scalar(&reaction["messageId"]).map(|id| ids::bare(&id).to_owned());
    // The browser engine's.
    let chosen = first(&[&data["selectedButtonId"], &data["listResponse"]["singleSelectReply"]["selectedRowId"]]);
    let title = first(&[&data["listResponse"]["title"], &message["body"]]);
    let is_card = message["vCards"][0].is_string();
    Said::reaction(target, &reaction["text"])
        .or_else(|| Said::place([&place["latitude"], &place["longitude"]], &place["name"], &place["address"]))
        .or_else(|| baileys::gesture(inner))
        .or_else(|| Said::tap(chosen, title).filter(|_| !chosen.is_null()))
        .or_else(|| (message["hasMedia"] == true).then(|| file(message, inner, id)))
        .or_else(|| Said::text(&message["body"]).filter(|_| !is_card))
}

fn file(message: &Value, inner: &Value, id: Option<&str>) -> Said {
    let (media, engines) = (&message["media"], baileys::file(inner));
    let kind = engines.map(|(kind, _)| kind).or(message["_data"]["type"].as_str()).unwrap_or_default();
    let source = match scalar(&media["url"]) {
        Some(url) => Some(format!("{} {url}", id.unwrap_or_default())),
        None => id.filter(|id| ids::chat(id).is_some()).map(str::to_owned),
    };
    let mimetype = first(&[&media["mimetype"], engines.map_or(&Value::Null, |(_, file)| &file["mimetype"])]);
    Said::file(kind, source, mimetype, &media["filename"], &message["body"])
}
