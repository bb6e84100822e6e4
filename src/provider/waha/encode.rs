//! Bodies as WAHA takes them. It checks little and answers a wrong field with a 500, which would leave it in doubt.

use serde_json::{Value, json};

use super::ids;
use crate::{
    message::{Card, Contact, Content, List, Media, MediaKind, Message, Poll, Recipient, Rejection, interactive},
    provider::{baileys, draft::set, file_types},
};

pub const REACTION: &str = "reaction";

type Routed = Result<(&'static str, Value), Rejection>;

pub fn request(message: Message) -> Routed {
    let chat = baileys::jid(&message)?.replace("@s.whatsapp.net", "@c.us");
    if let Content::Reaction(reaction) = &message.content {
        baileys::check_reaction(&message)?;
        let [id, emoji] = ["message_id", "emoji"].map(|name| reaction[name].as_str().unwrap_or_default());
        return Ok((REACTION, json!({"messageId": ids::long(id, &chat), "reaction": emoji})));
    }
    let (route, mut request) = content(&message.content, &message.to)?;
    let mentions: Vec<_> = baileys::mentioned(&message).iter().map(|digits| format!("{digits}@c.us")).collect();
    set(&mut request, "mentions", Some(mentions).filter(|people| route == "sendText" && !people.is_empty()));
    set(&mut request, "reply_to", message.reply_to.map(|id| ids::long(&id, &chat)));
    request["chatId"] = chat.into();
    Ok((route, request))
}

fn content(given: &Content, to: &Recipient) -> Routed {
    match given {
        Content::Text { text, preview_url } => {
            let mut request = json!({"text": text});
            set(&mut request, "linkPreview", *preview_url);
            Ok(("sendText", request))
        }
        Content::Media(file) => media(file),
        Content::Location(place) if place.address.is_some() => {
            Err(Rejection::not_implemented("address", "a location's address"))
        }
        Content::Location(place) => {
            let title = place.name.as_deref().unwrap_or_default();
            Ok(("sendLocation", json!({"latitude": place.latitude, "longitude": place.longitude, "title": title})))
        }
        Content::Contact(Contact::Plain { name, phone }) => {
            let digits = phone.replace(|c: char| !c.is_ascii_digit(), "");
            contacts(json!([{"fullName": name, "phoneNumber": phone, "whatsappId": digits}]))
        }
        Content::Contact(Contact::VCard(vcard)) => contacts(json!([{"vcard": vcard}])),
        Content::Contacts(cards) => {
            let card = |card: &Card| Ok(json!({"vcard": card.to_vcard()?}));
            contacts(Card::list(cards.clone()).iter().map(card).collect::<Result<_, Rejection>>()?)
        }
        Content::Poll(given) => poll(given),
        Content::List(_) if matches!(to, Recipient::Group(_)) => {
            Err(Rejection::not_implemented("to", "a list to a group"))
        }
        Content::List(menu) => Ok(("sendList", list(menu))),
        Content::Interactive(object) if object["type"] == "list" => {
            interactive::as_menu(object, |menu| content(&menu, to))
        }
        // WAHA has a route for buttons, which its makers say does not work.
        Content::Buttons(_)
        | Content::Interactive(_)
        | Content::Template(_)
        | Content::Album { .. }
        | Content::Reaction(_) => Err(given.not_implemented()),
    }
}

fn media(file: &Media) -> Routed {
    file.check_caption("media")?;
    let (route, usual_type) = match file.kind {
        MediaKind::Image => ("sendImage", "image/jpeg"),
        MediaKind::Video => ("sendVideo", "video/mp4"),
        MediaKind::Audio => ("sendVoice", "audio/mpeg"),
        MediaKind::Document => ("sendFile", "application/octet-stream"),
        MediaKind::Sticker => return Err(Rejection::not_implemented("type", "messages of type sticker")),
    };
    let mut object = Value::from_iter([file.data_or_url("media")?]);
    // It needs a type even beside an address.
    let names = [file.filename.clone(), file.url().ok().and_then(file_types::name_in)];
    let by_name = names.iter().flatten().find_map(|name| file_types::type_of(name));
    let mimetype = file.mimetype.as_deref().or(by_name).unwrap_or(usual_type);
    object["mimetype"] = mimetype.into();
    set(&mut object, "filename", file.shown_name());
    let mut request = Value::from_iter([("file", object)]);
    set(&mut request, "caption", file.caption.as_deref());
    // A phone plays nothing else.
    let playable = if file.kind == MediaKind::Audio { "audio/ogg" } else { "video/mp4" };
    let is_played = matches!(file.kind, MediaKind::Audio | MediaKind::Video);
    set(&mut request, "convert", is_played.then(|| !mimetype.starts_with(playable)));
    Ok((route, request))
}

fn contacts(cards: Value) -> Routed {
    Ok(("sendContactVcard", json!({"contacts": cards})))
}

fn poll(poll: &Poll) -> Routed {
    baileys::check_poll(poll)?;
    let count = poll.selectable_count.unwrap_or(0);
    if (2..poll.options.len() as u64).contains(&count) {
        return Err(Rejection::not_implemented(
            "selectableCount",
            "a poll that takes some answers; give 1, or 0 for any",
        ));
    }
    Ok(("sendPoll", json!({"poll": {"name": poll.name, "options": poll.options, "multipleAnswers": count != 1}})))
}

fn list(menu: &List) -> Value {
    let sections = menu.sections.iter().map(|section| {
        let rows = section.rows.iter().map(|given| {
            let mut row = json!({"rowId": given.id, "title": given.title});
            set(&mut row, "description", given.description.as_deref());
            row
        });
        json!({"title": section.title.as_ref().unwrap_or(&menu.title), "rows": rows.collect::<Value>()})
    });
    // WAHA demands the headings that a body may leave out, so the button's label stands in for them.
    let mut message = json!({"title": menu.title, "description": menu.text, "button": menu.title, "sections": sections.collect::<Value>()});
    set(&mut message, "footer", menu.footer.as_deref());
    json!({"message": message})
}
