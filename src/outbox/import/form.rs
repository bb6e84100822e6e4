//! What a form must ask for, so that a template can be sent without JSON.

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::{
    bubble::Bubble,
    template::{buttons, is, is_media, items, names, needs_a_value, part},
};
use crate::{outbox::Outbox, store, view::TemplateRecord};

#[derive(Serialize, ToSchema)]
pub struct TemplateForm {
    name: String,
    language: String,
    /// Meta's words.
    status: Option<String>,
    category: Option<String>,
    /// In the order of their option's values.
    blanks: Vec<Blank>,
    /// With its placeholders.
    preview: Bubble,
    /// Why the options cannot fill it.
    problem: Option<&'static str>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = TemplateBlank)]
struct Blank {
    /// The parameter of an import that fills it: `headerMedia`, `headerParam`, `params` or `buttonParams`.
    option: &'static str,
    label: String,
}

impl Outbox {
    /// For each template of the session whose text is known.
    pub async fn template_forms(&self, session_id: i32) -> store::Result<Vec<TemplateForm>> {
        Ok(self.store.templates(session_id).await?.into_iter().filter_map(TemplateForm::of).collect())
    }
}

impl TemplateForm {
    fn of(TemplateRecord { name, language, category, status, components, .. }: TemplateRecord) -> Option<Self> {
        let known = components?;
        let header = part(&known, "header");
        let format = header["format"].as_str().unwrap_or_default().to_lowercase();
        let file = is_media(header).then(|| Blank { option: "headerMedia", label: format!("Address of its {format}") });
        let texts = [("header", "headerParam", "Header"), ("body", "params", "Body")].map(|(kind, option, title)| {
            let blank = move |name| Blank { option, label: format!("{title} {{{{{name}}}}}") };
            names(part(&known, kind)).into_iter().map(blank)
        });
        let values = buttons(&known).iter().filter(|button| needs_a_value(button)).map(|button| {
            let label = match button["url"].as_str().and_then(|url| url.split("{{").next()) {
                Some(start) => {
                    format!("Button “{}”: what follows {start}", button["text"].as_str().unwrap_or_default())
                }
                None => "Button: the code to copy".into(),
            };
            Blank { option: "buttonParams", label }
        });
        let blanks = file.into_iter().chain(texts.into_iter().flatten()).chain(values).collect();
        let is_special =
            |part: &Value| ["carousel", "limited_time_offer", "mpm", "spm"].iter().any(|kind| is(part, "type", kind));
        let needs_json = ["location", "product"].contains(&format.as_str())
            || items(&known).iter().chain(buttons(&known)).any(is_special);
        let problem =
            needs_json.then_some("It has a location, cards, products or a timed offer, which only --body can fill.");
        Some(Self {
            name,
            language,
            status,
            category,
            blanks,
            preview: Bubble::of_template(&known, &Value::Null),
            problem,
        })
    }
}
