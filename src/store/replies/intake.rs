//! Storing replies, and publishing each once it is known what it answers.

use std::{collections::HashSet, time::Duration};

use serde_json::{Value, json};
use sqlx::{FromRow, query_as};
use uuid::Uuid;

use crate::{
    message::{Place, Reply, ReplyMedia},
    store::{Result, Store, Transaction, column, transaction::Entry},
};

/// In `events.attempt`, which a row without a message has no other use for. `wa_outbox.event_name` reads them.
pub(in crate::store) const POST_WITH_REPLY: i32 = 1;
const REPLY: i32 = 2;
pub(in crate::store) const ECHO: i32 = 3;

const REPLIES_A_STATEMENT: usize = 200;

pub struct NewReply<'a> {
    pub session_id: i32,
    pub session: &'a str,
    pub organization: &'a str,
    pub reply: &'a Reply,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum Fate {
    New,
    /// It is new too, but may answer a call that has not ended. Its event waits for that.
    Early,
    Known,
    /// It was stored before, and its writer has been erased since.
    Erased,
}

#[derive(FromRow)]
pub struct StoredReply {
    reply_id: Option<Uuid>,
    pub fate: Fate,
    replaced: Option<Uuid>,
    nudge_sessions: Option<Vec<i32>>,
    nudges: Option<Vec<Uuid>>,
}

impl StoredReply {
    /// The session and id of each open message with `cancelOnReply` that it ends.
    pub fn nudges(&self) -> impl Iterator<Item = (i32, Uuid)> {
        self.nudge_sessions.iter().flatten().copied().zip(self.nudges.iter().flatten().copied())
    }
}

impl NewReply<'_> {
    /// As a row of `wa_outbox.received`.
    fn row(&self) -> Value {
        let reply = self.reply;
        let media = reply.media.as_ref().map(|ReplyMedia { source, mimetype, filename }| {
            json!({"source": source, "mimetype": mimetype, "filename": filename})
        });
        let location = reply.place.as_ref().map(|Place { latitude, longitude, name, address }| {
            json!({"latitude": latitude, "longitude": longitude, "name": name, "address": address})
        });
        // PostgreSQL does not read every year that a provider could give.
        let written_at = reply.at.filter(|at| (0..1 << 34).contains(&at.timestamp()));
        json!({
            "session_id": self.session_id, "session": self.session, "organization": self.organization,
            "wa_message_id": reply.wa_message_id, "chat_jid": reply.chat_jid, "names": reply.names, "sender": reply.from,
            "name": reply.name, "type": reply.kind.as_str(), "text": reply.text, "button_id": reply.button_id,
            "media": media, "location": location, "quotes": reply.quotes, "written_at": written_at,
        })
    }
}

impl Transaction {
    /// Stores those that are news, with their events. The transaction must have begun for their sessions' notices.
    pub async fn store_replies(&mut self, replies: &[NewReply<'_>]) -> Result<Vec<StoredReply>> {
        let mut stored: Vec<StoredReply> = Vec::new();
        for some in replies.chunks(REPLIES_A_STATEMENT) {
            let statement = query_as(
                "SELECT stored.*
                FROM jsonb_populate_recordset(NULL::wa_outbox.received, $1) AS given, wa_outbox.store_reply(given) AS stored",
            );
            stored
                .extend(self.connection.all(statement.bind(some.iter().map(NewReply::row).collect::<Value>())).await?);
        }
        let replaced: HashSet<_> = stored.iter().filter_map(|stored| stored.replaced).collect();
        for (reply, stored) in replies.iter().zip(&stored) {
            if let (Fate::New, Some(id)) = (stored.fate, stored.reply_id.filter(|id| !replaced.contains(id))) {
                self.publish_reply(reply.session_id, id);
            }
        }
        Ok(stored)
    }

    /// The event has only the id, so that the customer's words are in one place. `drop_event_of_reply` knows the lookup.
    fn publish_reply(&mut self, session_id: i32, id: Uuid) {
        let (lookup, payload) = (Some(format!("reply {id}")), Some(json!({"id": id}).to_string()));
        self.entries.push(Entry {
            session_id,
            published: true,
            attempt: Some(REPLY),
            lookup,
            payload,
            ..Entry::default()
        });
    }
}

impl Store {
    /// Publishes some of the early replies that need wait no longer, and says whether there may be more.
    pub async fn finish_early_replies(&self, patience: Duration) -> Result<bool> {
        let statement = query_as(
            "SELECT id, session_id, organization FROM wa_outbox.finish_early_replies($1 * interval '1 second', $2) ORDER BY id",
        );
        let statement = statement.bind(patience.as_secs_f64()).bind(REPLIES_A_STATEMENT as i32);
        let mut transaction = self.begin().await?;
        let finished: Vec<(Uuid, i32, String)> = transaction.connection.all(statement).await?;
        transaction.organizations.extend(column(&finished, |(_, session_id, name)| (*session_id, name.clone())));
        finished.iter().for_each(|(id, session_id, _)| transaction.publish_reply(*session_id, *id));
        transaction.commit().await.map(|()| finished.len() == REPLIES_A_STATEMENT)
    }
}
