//! For an app's own tests: what was queued, and for whom.
//!
//! It reads the table, so no worker has to run. Given the test's transaction, it sees what that has not committed.
//! The role needs `SELECT` on `wa_outbox.messages`, as it does to enqueue. Like an assertion, it panics when it fails.
//!
//! ```no_run
//! # async fn test(pool: sqlx::PgPool) {
//! let message = wa_outbox::testing::queued().to("+1 555 000 1111").one(&pool).await;
//! assert_eq!((message.template(), message.params()), (Some("reminder"), vec!["Ada", "Monday, 9:30"]));
//! # }
//! ```

use std::ops::Deref;

use chrono::Utc;
use serde_json::Value;
use sqlx::{PgExecutor, Row, postgres::PgRow};

use super::{Error, Message, Progress, Status, progress::select_progress, signature::Signature};
use crate::message::Recipient;

/// The messages that wait to be sent.
pub fn queued() -> Search {
    Search { only_queued: true, ..messages() }
}

/// The messages of every status.
pub fn messages() -> Search {
    Search { only_queued: false, chat_jid: None, tag: None, session: None }
}

/// The headers with which the server would push `body` now, for a test of the app's handler.
pub fn push_headers(secret: &str, body: &[u8]) -> [(&'static str, String); 3] {
    let event: Value = serde_json::from_slice(body).unwrap_or_default();
    let (id, seconds) = (event["id"].as_str().unwrap_or("evt_0"), Utc::now().timestamp());
    let signature = Signature::of(secret.trim(), id, seconds, body).map(Signature::into_header).unwrap_or_default();
    [("webhook-id", id.to_owned()), ("webhook-timestamp", seconds.to_string()), ("webhook-signature", signature)]
}

/// Which messages a test asks about.
#[derive(Debug, Clone)]
#[must_use]
pub struct Search {
    only_queued: bool,
    chat_jid: Option<String>,
    tag: Option<String>,
    session: Option<String>,
}

impl Search {
    /// Those for this recipient, however the number is written.
    ///
    /// # Panics
    ///
    /// If it is no recipient, since a test that expects no message would then pass for nothing.
    #[track_caller]
    pub fn to(self, recipient: &str) -> Self {
        match Recipient::parse(recipient) {
            Ok(recipient) => Self { chat_jid: Some(recipient.jid()), ..self },
            Err(problem) => panic!("the recipient {recipient:?} {problem}"),
        }
    }

    /// Those with this tag.
    pub fn tag(self, tag: impl Into<String>) -> Self {
        Self { tag: Some(tag.into().trim_ascii().to_owned()), ..self }
    }

    /// Those of this session.
    pub fn session(self, session: impl Into<String>) -> Self {
        Self { session: Some(session.into()), ..self }
    }

    /// The messages, oldest first.
    ///
    /// # Panics
    ///
    /// If they cannot be read, or if a queued one has a mistake for which the server would fail it.
    pub async fn all(&self, executor: impl PgExecutor<'_>) -> Vec<Stored> {
        let query = sqlx::query(select_progress!(
            ", body, fallback, hours, zone FROM wa_outbox.messages
            WHERE (status = 'queued' OR NOT $1) AND ($2 IS NULL OR chat_jid = $2) AND ($3 IS NULL OR tag = $3)
                AND ($4 IS NULL OR session = $4)
            ORDER BY created_at, id"
        ));
        let query = query.bind(self.only_queued).bind(&self.chat_jid).bind(&self.tag).bind(&self.session);
        let rows = query.fetch_all(executor).await;
        let found: sqlx::Result<_> = rows.and_then(|rows| rows.iter().map(Stored::read_sound).collect());
        found.map_err(Error::of_statement).unwrap_or_else(|error| panic!("{error}: {error:?}"))
    }

    /// The only message.
    ///
    /// # Panics
    ///
    /// As [`all`](Self::all), and unless there is exactly one.
    pub async fn one(&self, executor: impl PgExecutor<'_>) -> Stored {
        match <[Stored; 1]>::try_from(self.all(executor).await) {
            Ok([message]) => message,
            Err(found) => panic!("expected one message for {self:?}, but found {}: {found:#?}", found.len()),
        }
    }
}

/// A message with its body. It has the fields of [`Progress`] too.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Stored {
    /// As the app gave it, but for a sent file's bytes.
    pub body: Value,
    progress: Progress,
}

impl Stored {
    /// The recipient, as the app wrote it.
    pub fn to(&self) -> Option<&str> {
        self.body["to"].as_str()
    }

    /// The words of a text, of buttons or of a list, or a file's caption.
    pub fn text(&self) -> Option<&str> {
        ["/text", "/text/body", "/media/caption", "/caption"]
            .into_iter()
            .find_map(|path| self.body.pointer(path)?.as_str())
    }

    /// The template's name.
    pub fn template(&self) -> Option<&str> {
        self.body["template"]["name"].as_str()
    }

    /// The texts that fill the template's body, in order.
    pub fn params(&self) -> Vec<&str> {
        let components = self.body["template"]["components"].as_array().into_iter().flatten();
        let bodies =
            components.filter(|part| part["type"].as_str().is_some_and(|kind| kind.eq_ignore_ascii_case("body")));
        bodies
            .filter_map(|part| part["parameters"].as_array())
            .flatten()
            .filter_map(|one| one["text"].as_str())
            .collect()
    }

    /// Without a worker, a message that can never be sent would stay queued, and its test would pass.
    fn read_sound(row: &PgRow) -> sqlx::Result<Self> {
        let (progress, body) = (Progress::read(row)?, row.try_get::<Option<Value>, _>("body")?.unwrap_or_default());
        let (fallback, hours, zone) = (row.try_get("fallback")?, row.try_get("hours")?, row.try_get("zone")?);
        let message = Message { fallback, hours, zone, ..Message::new("", body) };
        let mistake = match progress.error_code.as_deref() {
            _ if progress.status != Status::Queued => None,
            Some("validation_error") => progress.error_message.clone(),
            _ => message.check().err().map(|mistake| mistake.to_string()),
        };
        let stored = Self { body: message.body, progress };
        assert!(mistake.is_none(), "a queued message would fail with {}: {stored:#?}", mistake.unwrap_or_default());
        Ok(stored)
    }
}

impl Deref for Stored {
    type Target = Progress;

    fn deref(&self) -> &Progress {
        &self.progress
    }
}
