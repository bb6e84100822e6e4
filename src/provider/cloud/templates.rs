//! A page of a business account's templates.

use serde_json::Value;

use crate::message::TemplateNews;

/// Meta's own bounds on texts and buttons keep a template far below this.
const MAX_COMPONENTS_BYTES: usize = 64 << 10;

pub struct TemplatePage {
    pub templates: Vec<TemplateNews>,
    /// Where the next page starts. The reply's `next` is a whole address, which the token must not follow.
    pub after: Option<String>,
}

impl TemplatePage {
    /// `None` if the reply is not a list.
    pub fn read(reply: Value) -> Option<Self> {
        let templates = reply["data"].as_array()?.iter().filter_map(template).collect();
        let paging = &reply["paging"];
        let after = match paging["next"].as_str() {
            Some(_) => Some(paging["cursors"]["after"].as_str()?.to_owned()),
            None => None,
        };
        Some(Self { templates, after })
    }
}

fn template(listed: &Value) -> Option<TemplateNews> {
    let components = &listed["components"];
    Some(TemplateNews {
        state: TemplateNews::word(&listed["status"]),
        category: TemplateNews::word(&listed["category"]),
        components: (components.is_array() && components.to_string().len() <= MAX_COMPONENTS_BYTES)
            .then(|| components.clone()),
        ..TemplateNews::about(&listed["name"], &listed["language"])?
    })
}
