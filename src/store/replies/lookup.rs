//! Reading replies: by page, by chat, and the file of one.

use sqlx::{FromRow, query_as, types::Json};
use uuid::Uuid;

use crate::{
    message::ReplyMedia,
    store::{Result, Store, Time, column},
    view::{ReplyPage, ReplyRecord},
};

/// A page ends early at this many bytes of text.
const PAGE_BYTES: i64 = 1 << 20;

#[derive(Clone, Copy)]
pub enum Replies<'a> {
    All,
    OfSession(i32),
    /// What a person has written, under any of their names and also in groups, or what was written in a group.
    From {
        chat_jid: &'a str,
        session_id: Option<i32>,
    },
    /// What was written in one chat, to these sessions.
    InChat {
        chat_jid: &'a str,
        sessions: &'a [i32],
    },
}

/// One person or group, and one number of ours.
#[derive(FromRow)]
pub struct Chat {
    pub names: Vec<String>,
    /// Those on the number.
    pub sessions: Vec<i32>,
    pub last_reply_at: Option<Time>,
}

/// Completes a query for the `id` and `text` of the newest replies of the organization $1 before $2, $3 at most.
macro_rules! page {
    ($picked:expr) => {
        concat!(
            "SELECT wa_outbox.shown_reply(id), bytes FROM (
                SELECT id, coalesce(octet_length(text), 0) AS own,
                    sum(coalesce(octet_length(text), 0)) OVER (ORDER BY id DESC) AS bytes
                FROM (",
            $picked,
            ") picked) measured WHERE bytes - own < $4 ORDER BY id DESC"
        )
    };
}

impl Store {
    /// Newest first, from before the reply `cursor`.
    pub async fn replies(
        &self,
        organization: &str,
        which: Replies<'_>,
        cursor: Option<Uuid>,
        most: u32,
    ) -> Result<ReplyPage> {
        let start = |sql: &'static str| {
            let before = cursor.unwrap_or(Uuid::max());
            query_as(sql).bind(organization).bind(before).bind(i64::from(most) + 1).bind(PAGE_BYTES)
        };
        let of_chat = page!(include_str!("replies_of_chat.sql"));
        let statement = match which {
            Replies::All => start(page!(
                "SELECT id, text FROM wa_outbox.received WHERE organization = ANY (ARRAY[$1::text]) AND id < $2 AND awaited IS NULL
                ORDER BY organization DESC, id DESC LIMIT $3"
            )),
            Replies::OfSession(session_id) => start(page!(
                "SELECT id, text FROM wa_outbox.received
                WHERE session_id = ANY (ARRAY[$5::int]) AND id < $2 AND awaited IS NULL AND organization || '' = $1
                ORDER BY session_id DESC, id DESC LIMIT $3"
            ))
            .bind(session_id),
            Replies::From { chat_jid, session_id } => {
                start(of_chat).bind(chat_jid).bind(session_id.map(|id| vec![id])).bind(true)
            }
            Replies::InChat { chat_jid, sessions } => start(of_chat).bind(chat_jid).bind(sessions).bind(false),
        };
        let rows: Vec<(Json<ReplyRecord>, i64)> = self.all(statement).await?;
        let has_more = rows.len() > most as usize || rows.last().is_some_and(|(_, bytes)| *bytes >= PAGE_BYTES);
        let data = column(rows.into_iter().take(most as usize), |(Json(reply), _)| reply);
        Ok(ReplyPage { next: data.last().filter(|_| has_more).map(|last| last.id), data })
    }

    pub async fn chat(&self, organization: &str, session_id: i32, chat_jid: &str) -> Result<Chat> {
        let statement = query_as(
            "SELECT wa_outbox.names_of_chat($1, $3) AS names, wa_outbox.sessions_on_number($2) AS sessions,
                (SELECT max(written_at) FROM wa_outbox.latest_replies($1, $2, $3)) AS last_reply_at",
        );
        self.one(statement.bind(organization).bind(session_id).bind(chat_jid)).await
    }

    /// The name of the reply's session, and its file if it has one.
    pub async fn media_of_reply(&self, organization: &str, id: Uuid) -> Result<Option<(String, Option<ReplyMedia>)>> {
        let statement = query_as(
            "SELECT session, media ->> 'source', media ->> 'mimetype', media ->> 'filename' FROM wa_outbox.received
            WHERE id = $2 AND organization || '' = $1",
        );
        let found: Option<(String, Option<String>, _, _)> =
            self.all(statement.bind(organization).bind(id)).await?.pop();
        Ok(found.map(|(session, source, mimetype, filename)| {
            (session, source.map(|source| ReplyMedia { source, mimetype, filename }))
        }))
    }
}
