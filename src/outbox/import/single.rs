//! One message, from the options of an import and without a list.

use serde::Serialize;
use serde_json::Value;
use tokio::sync::watch;
use utoipa::ToSchema;

use super::{
    Error, Options,
    bubble::Bubble,
    numbering::is_in_the_us,
    options::{Draft, NOT_IN_THE_US, UNENCODED_LINK},
    pattern::Pattern,
    schedule::Schedule,
    template::has_unencoded_link,
};
use crate::{
    outbox::{Outbox, check::Request},
    session::{Session, Sessions},
};

#[derive(Serialize, ToSchema)]
#[schema(as = MessageDraft)]
pub struct Single {
    /// For any route that sends.
    #[schema(value_type = Object)]
    body: Value,
    preview: Bubble,
    warnings: Vec<String>,
}

impl Outbox {
    /// Checks the message as a send would, and stores nothing.
    pub async fn draft(
        &self,
        session: &Session,
        sessions: &watch::Receiver<Sessions>,
        options: &Options,
        to: &str,
    ) -> Result<Single, Error> {
        let recipient = options.list.recipient("--to", to)?;
        let draft = options.draft(&self.store, session.id, &Schedule::of(options, self.store.now().await?)?).await?;
        let Draft { mut body, components, mut warnings, flags, is_marketing, .. } = draft;
        if let Some(column) = options.fillings.first_column() {
            return Err(Error::Invalid(format!(
                "the message names the column {column:?}, but there is no list; put = before a text"
            )));
        }
        if let Some(name) = Pattern::new(body.clone()).columns.first() {
            warnings.push(format!("{{{{{name}}}}} is sent as it is written, since there is no list to fill it from."));
        }
        body.insert("to".into(), recipient.written().into());
        let body = Value::Object(body);
        let checked = Request::read(body.to_string().into_bytes()).and_then(|it| it.check_for(session, sessions));
        checked.map_err(|rejection| Error::Invalid(flags.explain(&rejection)))?;
        if is_marketing && is_in_the_us(&recipient) {
            warnings.push(format!("{NOT_IN_THE_US}, and this is one."));
        }
        if has_unencoded_link(&body) {
            warnings.push(UNENCODED_LINK.into());
        }
        Ok(Single { preview: Bubble::of(&body, components.as_ref()), body, warnings })
    }
}
