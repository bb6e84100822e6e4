//! Taking in a provider's post: each part goes to its owner, as a receipt or as a notice.

mod meta_app;
mod notices;
mod owners;
mod receipts;
mod replies;

use std::{collections::HashMap, sync::Arc};

pub use meta_app::AppPost;
use serde_json::Value;
use tokio::sync::watch;
use tracing::warn;

use self::{notices::OwnedNotice, owners::Owners, receipts::Receipts};
use super::Outbox;
use crate::{
    config,
    engine::{InUse, group_commit::GroupCommit},
    message::{Posted, Receipt, Signal},
    provider::{Addressee, Part, Webhook},
    session::{Session, Sessions},
    store::{self, Store},
};

pub struct Posts {
    store: Store,
    sessions: watch::Receiver<Sessions>,
    /// By organization, so that one whose gate is taken keeps no other's receipts waiting.
    receipts: InUse<String, GroupCommit<Receipts>>,
    notices: InUse<String, GroupCommit<Vec<OwnedNotice>>>,
    settings: config::Worker,
}

/// Parts of a post, each with its owner.
#[derive(Default)]
struct Owned {
    receipts: Vec<(Arc<Session>, Receipt)>,
    notices: Vec<OwnedNotice>,
}

impl Owned {
    fn add(&mut self, sessions: &Sessions, owner: Arc<Session>, addressee: &Addressee, posted: Posted) {
        match posted {
            Posted::Receipt(receipt) => self.receipts.push((owner, receipt)),
            Posted::Notice(notice) => {
                let same_number = sessions.on_number(&owner.organization, &owner.channel).cloned().collect();
                self.notices.push(OwnedNotice { owner, same_number, notice, account: addressee.account.clone() });
            }
        }
    }
}

impl Posts {
    pub fn start(outbox: &Outbox, sessions: watch::Receiver<Sessions>, settings: config::Worker) -> Self {
        let store = outbox.store.clone();
        Self { settings, receipts: InUse::default(), notices: InUse::default(), store, sessions }
    }

    /// Stores a post that `addressed` has found authentic. After an error the provider posts it again, and the half
    /// that was stored is then a redelivery.
    pub async fn receive(&self, addressed: &Arc<Session>, webhook: &Webhook<'_>) -> store::Result<()> {
        let (mut found, mut owned) = (HashMap::new(), Owned::default());
        let (session, parts) = (&addressed.name, addressed.channel.read_webhook(webhook));
        if parts.is_empty() {
            warn!(
                session,
                bytes = webhook.body.len(),
                "a post cannot be read, and is not kept since it may hold a token"
            );
        }
        for Part { addressee, mut posted } in parts {
            if !found.contains_key(&addressee) {
                let owners = owners::find(&self.store, &self.sessions, addressed, &addressee, webhook).await?;
                found.insert(addressee.clone(), owners);
            }
            if let (Owners::Bystanders(_), Posted::Notice(notice)) = (&found[&addressee], &mut posted)
                && notice.signals.extract_if(.., |signal| matches!(signal, Signal::Reply(_))).count() > 0
            {
                let (sender, provider) = (&addressee.sender, addressee.other_kind);
                warn!(
                    session,
                    sender, provider, "a customer's message is no reply: no session has its number and medium"
                );
            }
            match (&found[&addressee], posted) {
                (Owners::Known(owners) | Owners::Bystanders(owners), posted) => {
                    for (owner, posted) in owners.iter().zip(std::iter::repeat_n(posted, owners.len())) {
                        owned.add(&self.sessions.borrow(), owner.clone(), &addressee, posted);
                    }
                }
                (Owners::Unclear, Posted::Receipt(receipt)) => {
                    owned.receipts.push((addressed.clone(), Receipt { raw: Value::Null, ..receipt }));
                }
                (Owners::Unclear | Owners::Foreign, _) => {}
            }
        }
        self.write(&addressed.organization, owned).await
    }

    /// Writes them together with the other posts that came for `organization`.
    async fn write(&self, organization: &str, Owned { mut receipts, notices }: Owned) -> store::Result<()> {
        // Receipts first: they are known when they come again, and some notices are not.
        if !receipts.is_empty() {
            owners::pass_to_senders(&self.store, &self.sessions, &mut receipts).await?;
            let counted: Vec<_> = receipts.iter().map(|(owner, receipt)| (owner.clone(), receipt.delivery)).collect();
            let group = self.receipts.get(organization, || GroupCommit::start(self.store.clone()));
            group.write(Receipts { receipts, settings: self.settings }).await?;
            counted.into_iter().for_each(|(owner, delivery)| owner.metrics.count_receipt(delivery));
        }
        if !notices.is_empty() {
            let group = self.notices.get(organization, || GroupCommit::start(self.store.clone()));
            replies::cancel_nudges(&self.store, group.write(notices).await?).await?;
        }
        Ok(())
    }
}
