//! The `message` of a Conversation API request.

use serde_json::{Map, Value, json};

use crate::{
    message::{Argument, ButtonAction, Buttons, Card, Content, List, Rejection, Slot, Template, interactive},
    provider::draft::set,
};

pub fn content(given: Content) -> Result<Value, Rejection> {
    Ok(match given {
        Content::Text { text, .. } => json!({"text_message": {"text": text}}),
        Content::Media(file) => {
            refuse(&file.caption, "media.caption", "a caption")?;
            let mut media = json!({"url": file.url()?});
            set(&mut media, "filename_override", file.shown_name());
            json!({"media_message": media})
        }
        Content::Location(place) => {
            let title = place.name.ok_or_else(|| Rejection::not_implemented("name", "a location without a name"))?;
            let coordinates = json!({"latitude": place.latitude, "longitude": place.longitude});
            let mut location = json!({"title": title, "coordinates": coordinates});
            set(&mut location, "label", place.address);
            json!({"location_message": location})
        }
        Content::Contact(contact) => contact_info(&contact.to_cards()?)?,
        Content::Contacts(cards) => contact_info(&Card::list(cards))?,
        Content::Buttons(menu) => choices(&menu)?,
        Content::List(menu) => list(&menu)?,
        Content::Interactive(object) => interactive::as_menu(&object, content)?,
        Content::Template(object) => template(Template::read(&object)?)?,
        Content::Poll(_) | Content::Album { .. } | Content::Reaction(_) => return Err(given.not_implemented()),
    })
}

fn refuse<T>(part: &Option<T>, field: &str, what: &str) -> Result<(), Rejection> {
    part.as_ref().map_or(Ok(()), |_| Err(Rejection::not_implemented(field, what)))
}

fn contact_info(cards: &[Card]) -> Result<Value, Rejection> {
    let card = Card::only_one(cards)?.fields(&["name", "phones"])?;
    let full_name = Card::full_name(&card)?;
    let phones = card.optional_objects("phones", &["phone"])?;
    let phones = phones.iter().map(|phone| Ok(json!({"phone_number": phone.id("phone")?})));
    let phones = phones.collect::<Result<Value, Rejection>>()?;
    Ok(json!({"contact_info_message": {"name": {"full_name": full_name}, "phone_numbers": phones}}))
}

fn choices(menu: &Buttons) -> Result<Value, Rejection> {
    refuse(&menu.footer, "footer", "a footer")?;
    refuse(&menu.header_image, "headerImage", "a header")?;
    let choices = menu.buttons.iter().enumerate().map(|(at, button)| match &button.action {
        ButtonAction::Reply { id } => Ok(json!({"text_message": {"text": button.title}, "postback_data": id})),
        ButtonAction::Url(_) | ButtonAction::Copy { .. } => {
            Err(Rejection::not_implemented(format_args!("buttons[{at}].kind"), "any button but a reply"))
        }
    });
    let choices = choices.collect::<Result<Value, _>>()?;
    Ok(json!({"choice_message": {"text_message": {"text": menu.text}, "choices": choices}}))
}

fn list(menu: &List) -> Result<Value, Rejection> {
    refuse(&menu.footer, "footer", "a footer")?;
    let sections = menu.sections.iter().map(|section| {
        let items = section.rows.iter().map(|row| {
            let mut choice = json!({"title": row.title, "postback_data": row.id});
            set(&mut choice, "description", row.description.as_deref());
            json!({"choice": choice})
        });
        let mut object = json!({"items": items.collect::<Value>()});
        set(&mut object, "title", section.title.as_deref());
        object
    });
    let sections: Value = sections.collect();
    Ok(json!({"list_message": {"title": menu.text, "message_properties": {"menu": menu.title}, "sections": sections}}))
}

fn template(template: Template) -> Result<Value, Rejection> {
    let mut parameters = Map::new();
    for parameter in template.parameters {
        parameter.refuse_name()?;
        let slot = match parameter.slot {
            Slot::Header => "header".into(),
            Slot::Body => "body".into(),
            Slot::Button { kind, index } => format!("button[{index}]{kind}"),
        };
        let (field, value) = match parameter.argument {
            Argument::Text(text) => ("text".into(), text),
            Argument::Payload(payload) => ("payload".into(), payload),
            Argument::Link(kind, link) => (format!("{}.link", kind.as_str()), link),
        };
        parameters.insert(format!("{slot}[{}]{field}", parameter.position), value.into());
    }
    let reference = json!({"template_id": template.name, "language_code": template.language, "parameters": parameters});
    Ok(json!({"template_message": {"channel_template": {"WHATSAPP": reference}}}))
}
