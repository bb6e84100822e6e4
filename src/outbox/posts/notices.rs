//! Storing what providers post besides receipts, and doing what it asks for.

use std::sync::Arc;

use super::replies::{self, Heard, Nudges};
use crate::{
    engine::group_commit::{Group, Groupable},
    input::text::plain_words,
    message::{Notice, Reply, Signal},
    session::Session,
    store::{self, Catalog, OptOutReason, OptOutRequest, Store, Transaction},
};

pub struct OwnedNotice {
    pub owner: Arc<Session>,
    /// A reply is to the number, so the stop words of all the sessions on it count.
    pub same_number: Vec<Arc<Session>>,
    pub notice: Notice,
    /// The business account that it names.
    pub account: Option<String>,
}

/// The notices of one post.
impl Groupable for Vec<OwnedNotice> {
    type Written = Nudges;

    fn goes_alone(&self) -> bool {
        self.len() > 8 || self.iter().any(|owned| owned.notice.signals.len() > 8)
    }

    async fn write(store: &Store, group: &mut Group<Self>) -> store::Result<Vec<Nudges>> {
        let group = group.close();
        let all: Vec<&OwnedNotice> = group.iter().copied().flatten().collect();
        let concerned = all.iter().flat_map(|owned| owned.concerned());
        let concerned: Vec<_> = concerned.map(|session| (session.id, session.organization.as_str())).collect();
        let mut transaction = store.begin_notices(&concerned).await?;
        let heard = replies::store(&mut transaction, &all).await?;
        let all = all.into_iter().zip(&heard);
        let all: Vec<_> =
            all.filter_map(|(owned, heard)| Some((owned, heard.without_erased(&owned.notice)?, heard))).collect();
        let posted: Vec<_> =
            all.iter().map(|(owned, notice, heard)| (owned.owner.id, &**notice, heard.has_replies())).collect();
        let is_news = transaction.publish(&posted).await?;
        let (mut requests, mut owners, mut counted) = (Vec::new(), Vec::new(), Vec::new());
        for ((owned, notice, _), _) in all.into_iter().zip(is_news).filter(|(_, is_news)| *is_news) {
            for signal in &notice.signals {
                if matches!(signal, Signal::SamePerson(_)) {
                    // An opt-out can follow the person only once it is written.
                    counted.extend(transaction.record_requests(&requests[counted.len()..]).await?);
                }
                requests.extend(owned.follow(&mut transaction, signal).await?);
                owners.resize(requests.len(), &owned.owner);
            }
        }
        counted.extend(transaction.record_requests(&requests[counted.len()..]).await?);
        transaction.commit().await?;
        for ((request, owner), _) in requests.iter().zip(owners).zip(counted).filter(|(_, counted)| *counted) {
            let counter = if request.stop { &owner.metrics.opt_outs } else { &owner.metrics.opt_ins };
            counter.increment(1);
        }
        heard.iter().for_each(Heard::count);
        let mut heard = heard.iter();
        Ok(group.iter().map(|post| heard.by_ref().take(post.len()).flat_map(Heard::nudges).collect()).collect())
    }
}

impl OwnedNotice {
    /// The session that stores its replies: the owner, or else another on its number.
    pub(super) fn listener(&self) -> Option<&Session> {
        self.sessions().find(|session| session.rules.replies).map(Arc::as_ref)
    }

    /// Where replies are stored, all those on the number, since the same reply may be posted to each of them.
    fn concerned(&self) -> impl Iterator<Item = &Arc<Session>> {
        self.sessions().take(if self.listener().is_some() { usize::MAX } else { 1 })
    }

    /// Writes what the signal tells of a template, an account or a person's names, or gives the customer's request in it.
    async fn follow(&self, transaction: &mut Transaction, signal: &Signal) -> store::Result<Option<OptOutRequest>> {
        let (owner, organization) = (&self.owner, self.owner.organization.clone());
        let (names, stop, reason, at) = match signal {
            Signal::Preference { names, stop, at } => (names, Some(*stop), OptOutReason::UserPreferences, *at),
            Signal::Reply(reply) => {
                (&reply.names, self.asks_to_stop(transaction, reply).await?, OptOutReason::StopWord, reply.at)
            }
            Signal::Account(news) => {
                let own_account = owner.channel.business_account();
                if own_account.zip(self.account.as_deref()).is_none_or(|(own, named)| own == named) {
                    transaction.hear_of_account(&organization, (owner.id, own_account), news).await?;
                }
                return Ok(None);
            }
            Signal::SamePerson(names) => {
                transaction.share_opt_out(&organization, names).await?;
                if self.listener().is_some() {
                    transaction.link_names(&organization, names).await?;
                }
                return Ok(None);
            }
            Signal::Template(news) => {
                let own_account = owner.channel.business_account();
                let account = self.account.as_deref().or(own_account).unwrap_or_default().to_owned();
                let catalog = Catalog { organization, account };
                transaction.hear_of_template(&catalog, news, own_account.is_none().then_some(owner.id)).await?;
                return Ok(None);
            }
        };
        Ok(stop.map(|stop| OptOutRequest { organization, names: names.clone(), stop, reason, at }))
    }

    /// True for a stop word, and false for a start word.
    async fn asks_to_stop(&self, transaction: &mut Transaction, reply: &Reply) -> store::Result<Option<bool>> {
        // What is said in a group is not said to the business alone.
        if reply.is_in_group() || self.sessions().all(|session| session.rules.reply_words.is_empty()) {
            return Ok(None);
        }
        Ok(match (&reply.text, &reply.button_id) {
            (Some(text), _) => self.is_stop(text),
            // Only the message that was tapped has the title.
            (None, Some(id)) => {
                let tapped = reply.quotes.as_deref().unwrap_or_default();
                let title = transaction.title_of_button(self.owner.id, tapped, id).await?;
                title.iter().chain([id]).find_map(|words| self.is_stop(words))
            }
            (None, None) => None,
        })
    }

    fn sessions(&self) -> impl Iterator<Item = &Arc<Session>> {
        [&self.owner].into_iter().chain(&self.same_number)
    }

    fn is_stop(&self, text: &str) -> Option<bool> {
        let words = plain_words(text);
        self.sessions().find_map(|session| session.rules.reply_words.is_stop(&words))
    }
}
