//! Bodies as Evolution takes them. No request has a `delay`, with which users have seen one arrive twice.

use serde_json::{Value, json};

use crate::{
    message::{Card, Content, Media, MediaKind, Message, Rejection, bounds},
    provider::{baileys, draft::set, file_types},
};

/// The route, and the request.
pub fn request(message: Message) -> Result<(&'static str, Value), Rejection> {
    // A whole JID, since Evolution rewrites bare digits of Brazil, Mexico and Argentina.
    let jid = baileys::jid(&message)?;
    let (route, mut request) = match &message.content {
        Content::Text { text, preview_url } => {
            let mut request = json!({"text": text});
            set(&mut request, "linkPreview", *preview_url);
            ("sendText", request)
        }
        Content::Media(file) => media(file)?,
        Content::Location(place) => {
            let [name, address] = [&place.name, &place.address].map(|words| words.as_deref().unwrap_or_default());
            let (latitude, longitude) = (place.latitude, place.longitude);
            ("sendLocation", json!({"latitude": latitude, "longitude": longitude, "name": name, "address": address}))
        }
        Content::Contact(contact) => contacts(&message, &contact.to_cards()?)?,
        Content::Contacts(cards) => contacts(&message, &Card::list(cards.clone()))?,
        Content::Poll(poll) => {
            bounds::count("options", poll.options.len(), 2..=10)?;
            baileys::check_poll(poll)?;
            let count = poll.selectable_count.unwrap_or(0);
            ("sendPoll", json!({"name": poll.name, "values": poll.options, "selectableCount": count}))
        }
        Content::Reaction(reaction) => {
            baileys::check_reaction(&message)?;
            let key = json!({"id": reaction["message_id"], "remoteJid": jid, "fromMe": false});
            return Ok(("sendReaction", json!({"key": key, "reaction": reaction["emoji"].as_str().unwrap_or("")})));
        }
        // Evolution accepts buttons and lists, and WhatsApp never shows them.
        Content::Buttons(_)
        | Content::List(_)
        | Content::Interactive(_)
        | Content::Template(_)
        | Content::Album { .. } => {
            return Err(message.content.not_implemented());
        }
    };
    request["number"] = jid.into();
    set(&mut request, "quoted", message.reply_to.as_ref().map(|id| json!({"key": {"id": id}})));
    set(&mut request, "mentioned", Some(baileys::mentioned(&message)).filter(|people| !people.is_empty()));
    Ok((route, request))
}

fn media(file: &Media) -> Result<(&'static str, Value), Rejection> {
    file.check_caption("media")?;
    let (_, source) = file.data_or_url("media")?;
    if file.kind == MediaKind::Sticker {
        return Ok(("sendSticker", Value::from_iter([("sticker", source)])));
    }
    // Audio too, since its own route would make it a voice note and drop its quote.
    let mut request = Value::from_iter([("mediatype", file.kind.as_str().to_owned()), ("media", source)]);
    set(&mut request, "mimetype", file.mimetype.as_deref());
    set(&mut request, "caption", file.caption.as_deref());
    set(&mut request, "fileName", (file.kind == MediaKind::Document).then(|| document_name(file)));
    Ok(("sendMedia", request))
}

/// Evolution takes a document's type from the ending of its name, whatever `mimetype` says.
fn document_name(file: &Media) -> String {
    let in_address = file.url().ok().and_then(file_types::name_in);
    let ending = file.essence().or_else(|| file_types::type_of(in_address.as_deref()?)).and_then(file_types::ending_of);
    let name = file.filename.clone().or(in_address).unwrap_or_else(|| "file".into());
    let has_ending = name.rsplit_once('.').is_some_and(|(_, end)| {
        end.len() <= 5 && end.chars().all(|c| c.is_ascii_alphanumeric()) && end.contains(char::is_alphabetic)
    });
    if has_ending { name } else { format!("{name}.{}", ending.unwrap_or("bin")) }
}

fn contacts(message: &Message, cards: &[Card]) -> Result<(&'static str, Value), Rejection> {
    // Its route drops the quote.
    message.refuse_reply()?;
    Ok(("sendContact", json!({"contact": cards.iter().map(contact).collect::<Result<Value, _>>()?})))
}

fn contact(card: &Card) -> Result<Value, Rejection> {
    let card = card.fields(&["name", "phones"])?;
    let full_name = Card::full_name(&card)?;
    let phones = card.optional_objects("phones", &["phone", "wa_id"])?;
    let [phone] = phones.as_slice() else {
        return Err(card.cannot_carry("phones", "a contact without exactly one number"));
    };
    let number = phone.id("phone")?;
    if number.chars().count() < 10 {
        return Err(phone.cannot_carry("phone", "a number of under 10 characters"));
    }
    let digits = phone.optional_id("wa_id")?.unwrap_or_else(|| number.replace(|c: char| !c.is_ascii_digit(), ""));
    Ok(json!({"fullName": full_name, "phoneNumber": number, "wuid": digits}))
}
