//! Taking in a provider's post: each part goes to its owner, as a receipt or as a notice.

use std::{collections::HashMap, sync::Arc};

use tokio::sync::watch;
use tracing::warn;

use super::{group_commit::GroupCommit, in_use::InUse, notices::Notices, receipts::Receipts};
use crate::{
    config,
    message::Posted,
    provider::Webhook,
    session::{Session, Sessions},
    store::{self, Store},
};

pub struct Posts {
    store: Store,
    sessions: watch::Receiver<Sessions>,
    /// By organization, so that one whose gate is taken keeps no other's receipts waiting.
    receipts: InUse<String, GroupCommit<Receipts>>,
    settings: config::Worker,
    notices: GroupCommit<Notices>,
}

impl Posts {
    pub fn start(store: Store, sessions: watch::Receiver<Sessions>, settings: config::Worker) -> Self {
        Self { settings, receipts: InUse::default(), notices: GroupCommit::start(store.clone()), store, sessions }
    }

    /// Stores a post that `addressed` has found authentic. After an error the provider posts it again, and the half
    /// that was stored is then a redelivery.
    pub async fn receive(&self, addressed: &Arc<Session>, webhook: &Webhook<'_>) -> store::Result<()> {
        let (mut owners, mut receipts, mut notices) = (HashMap::new(), Vec::new(), Vec::new());
        for part in addressed.channel.read_webhook(webhook) {
            if !owners.contains_key(&part.subject.sender) {
                owners.insert(
                    part.subject.sender.clone(),
                    self.owner(addressed, part.subject.sender.as_deref(), webhook).await?,
                );
            }
            let Some(Some(owner)) = owners.get(&part.subject.sender) else { continue };
            match part.posted {
                Posted::Receipt(receipt) => receipts.push((owner.clone(), receipt)),
                Posted::Notice(notice) => notices.push((owner.clone(), notice)),
            }
        }
        // Receipts first: they are known when they come again, and some notices are not.
        if !receipts.is_empty() {
            let counted: Vec<_> = receipts.iter().map(|(owner, receipt)| (owner.clone(), receipt.delivery)).collect();
            let group = self.receipts.get(addressed.organization.as_str(), || GroupCommit::start(self.store.clone()));
            group.write(Receipts { receipts, settings: self.settings }).await?;
            counted.into_iter().for_each(|(owner, delivery)| owner.metrics.count_receipt(delivery));
        }
        if !notices.is_empty() {
            self.notices.write(notices).await?;
        }
        Ok(())
    }

    /// A Meta app has one address for all its numbers. A part goes to its number's session only if that session's own
    /// secret signs the post too, so that one tenant cannot speak for another; nor may one tenant hear another's.
    async fn owner(
        &self,
        addressed: &Arc<Session>,
        number: Option<&str>,
        webhook: &Webhook<'_>,
    ) -> store::Result<Option<Arc<Session>>> {
        let Some(number) = number.filter(|number| addressed.channel.phone_number_id() != Some(number)) else {
            return Ok(Some(addressed.clone()));
        };
        let sibling = (self.sessions.borrow().with_phone_number_id(number))
            .find(|session| session.channel.is_authentic(webhook))
            .cloned();
        if sibling.is_none() && self.store.is_foreign_number(number, &addressed.organization).await? {
            warn!(
                session = addressed.name,
                phone_number_id = number,
                "ignored a post about another organization's number; give its session this app_secret here"
            );
            return Ok(None);
        }
        Ok(sibling.or_else(|| Some(addressed.clone())))
    }
}
