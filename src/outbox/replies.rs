//! What customers have written: as a list, as a chat's thread, and their files.

use std::cmp::Reverse;

use uuid::Uuid;

use super::Outbox;
use crate::{
    message::ReplyMedia,
    store::{Filter, Replies, Result},
    view::{self, ChatWindow, MessagePage, ReplyPage, ThreadEntry, ThreadPage},
};

impl Outbox {
    /// Newest first, from before the reply `cursor`. `from` is a chat JID.
    pub async fn replies(
        &self,
        organization: &str,
        session_id: Option<i32>,
        from: Option<&str>,
        cursor: Option<Uuid>,
        limit: u32,
    ) -> Result<ReplyPage> {
        let which = match from {
            Some(chat_jid) => Replies::From { chat_jid, session_id },
            None => session_id.map_or(Replies::All, Replies::OfSession),
        };
        self.store.replies(organization, which, cursor, limit).await
    }

    /// The name of the reply's session, and its file if it has one.
    pub async fn media_of_reply(&self, organization: &str, id: Uuid) -> Result<Option<(String, Option<ReplyMedia>)>> {
        self.store.media_of_reply(organization, id).await
    }

    pub async fn window(&self, organization: &str, session_id: i32, chat_jid: &str) -> Result<ChatWindow> {
        Ok(ChatWindow::after(self.store.chat(organization, session_id, chat_jid).await?.last_reply_at))
    }

    /// The messages and replies between the session's number and a person, the last to be stored first.
    pub async fn thread(
        &self,
        organization: &str,
        session_id: i32,
        chat_jid: &str,
        cursor: Option<Uuid>,
        limit: u32,
    ) -> Result<ThreadPage> {
        let chat = self.store.chat(organization, session_id, chat_jid).await?;
        let in_chat = Replies::InChat { chat_jid, sessions: &chat.sessions };
        let replies = self.store.replies(organization, in_chat, cursor, limit).await?;
        let mut data: Vec<_> = replies.data.into_iter().map(ThreadEntry::from).collect();
        // Below the end of any list that goes on, entries would be missing.
        let mut whole_from = replies.next;
        for name in chat.names {
            let filter = Filter { organization: Some(organization.into()), chat_jid: Some(name), ..Filter::default() };
            let page = MessagePage::of(self.store.messages(&filter, cursor, limit + 1).await?, limit);
            whole_from = whole_from.max(page.next);
            let on_the_number = page.data.into_iter().filter(|message| chat.sessions.contains(&message.session_id));
            data.extend(on_the_number.map(ThreadEntry::from));
        }
        data.retain(|entry| Some(entry.id) >= whole_from);
        data.sort_by_key(|entry| Reverse(entry.id));
        Ok(ThreadPage { next: view::cut_page(&mut data, limit, |last| last.id).or(whole_from), data })
    }
}
