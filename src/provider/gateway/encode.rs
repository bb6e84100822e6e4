//! Bodies as the gateway takes them. It refuses unknown fields, so each is written out afresh.

use reqwest::Url;
use serde_json::{Value, json};

use crate::{
    message::{ButtonAction, Buttons, Card, Contact, Content, List, Media, Message, Recipient, Rejection, interactive},
    provider::draft::set,
};

const MAX_BUTTON_BYTES: usize = 32_768;

pub fn request(message: Message) -> Result<Value, Rejection> {
    let has_jid = |recipient: &&Recipient| !matches!(recipient, Recipient::BusinessScoped(_));
    if !has_jid(&&message.to) {
        return Err(Rejection::not_implemented("to", message.to.describe()));
    }
    let mut request = content(message.content)?;
    let mentions: Vec<_> = message.mentions.iter().filter(has_jid).map(Recipient::jid).collect();
    request["to"] = message.to.jid().into();
    set(&mut request, "replyTo", message.reply_to);
    set(&mut request, "mentions", (!mentions.is_empty()).then_some(mentions));
    Ok(request)
}

fn content(given: Content) -> Result<Value, Rejection> {
    let kind = given.kind();
    let mut request = match given {
        Content::Text { text, .. } => Value::from_iter([("text", text)]),
        Content::Location(place) if place.address.is_some() => {
            return Err(Rejection::not_implemented("address", "a location's address"));
        }
        Content::Location(place) => place.to_object("latitude", "longitude"),
        Content::Contact(Contact::Plain { name, phone }) => json!({"contact": {"name": name, "phone": phone}}),
        Content::Contact(Contact::VCard(vcard)) => json!({"contact": {"vcard": vcard}}),
        Content::Poll(poll) => {
            let mut request = json!({"name": poll.name, "options": poll.options});
            set(&mut request, "selectableCount", poll.selectable_count);
            set(&mut request, "pollEndTime", poll.end_time);
            set(&mut request, "pollHideVotes", poll.hide_votes);
            request
        }
        Content::Media(file) => Value::from_iter([("media", media("media", file)?)]),
        Content::Album { items, caption } => {
            let item = |file: Media| {
                let kind = file.kind.as_str();
                let mut item = media("medias", file)?;
                item["type"] = kind.into();
                Ok(item)
            };
            let items = items.into_iter().map(item).collect::<Result<Value, Rejection>>()?;
            let mut request = Value::from_iter([("medias", items)]);
            set(&mut request, "caption", caption);
            request
        }
        Content::Buttons(menu) => buttons(menu)?,
        Content::List(menu) => list(menu)?,
        Content::Interactive(object) => return interactive::as_menu(&object, content),
        Content::Contacts(cards) => {
            return content(Content::Contact(Contact::VCard(Card::only_one(&Card::list(cards))?.to_vcard()?)));
        }
        Content::Template(_) | Content::Reaction(_) => return Err(given.not_implemented()),
    };
    request["type"] = kind.into();
    Ok(request)
}

fn media(field: &str, file: Media) -> Result<Value, Rejection> {
    let mut object = Value::from_iter([file.data_or_url(field)?]);
    set(&mut object, "mimetype", file.mimetype);
    set(&mut object, "caption", file.caption);
    set(&mut object, "filename", file.filename);
    Ok(object)
}

fn buttons(menu: Buttons) -> Result<Value, Rejection> {
    let is_plain_https = |url: &str| {
        Url::parse(url)
            .is_ok_and(|url| url.scheme() == "https" && url.username().is_empty() && url.password().is_none())
    };
    let mut buttons = Vec::new();
    for (at, button) in menu.buttons.into_iter().enumerate() {
        let (kind, field, value) = match button.action {
            ButtonAction::Reply { id } => ("reply", "id", id),
            ButtonAction::Url(url) => ("url", "url", url),
            ButtonAction::Copy { code } => ("copy", "code", code),
        };
        let invalid = |problem| Err(Rejection::invalid(format_args!("buttons[{at}].{field}"), problem));
        if kind != "reply" && value.len() > MAX_BUTTON_BYTES {
            return invalid("is longer than 32,768 bytes");
        }
        if kind == "url" && !is_plain_https(&value) {
            return invalid("must be an https address without a user name or password");
        }
        buttons.push(json!({"kind": kind, "title": button.title, field: value}));
    }
    let mut request = json!({"text": menu.text, "buttons": buttons});
    set(&mut request, "footer", menu.footer);
    set(&mut request, "headerImage", menu.header_image.map(|image| media("headerImage", image)).transpose()?);
    Ok(request)
}

fn list(menu: List) -> Result<Value, Rejection> {
    if let Some(at) = menu.sections.iter().position(|section| section.title.is_none()) {
        return Err(Rejection::not_implemented(format_args!("list.sections[{at}].title"), "a section without a title"));
    }
    let mut request = json!({"text": menu.text, "list": {"title": menu.title, "sections": menu.sections_json()}});
    set(&mut request, "footer", menu.footer);
    Ok(request)
}
