//! Whose each part of a provider's post is.
//!
//! One address may get the posts for many numbers, of several organizations. A session gets a part only if its own
//! secret signs the post, so that no tenant can speak for another. And no tenant may hear another's.

use std::sync::Arc;

use tokio::sync::watch;
use tracing::warn;

use crate::{
    provider::{Subject, Webhook},
    session::{Session, Sessions},
    store::{self, SessionIdentity, Store},
};

pub enum Owners {
    /// One session of each organization that owns it.
    Known(Vec<Arc<Session>>),
    /// It may be any of several organizations'. Only a receipt can still prove itself, by naming a message.
    Unclear,
    Foreign,
}

pub async fn find(
    store: &Store,
    sessions: &watch::Receiver<Sessions>,
    addressed: &Arc<Session>,
    subject: &Subject,
    webhook: &Webhook<'_>,
) -> store::Result<Owners> {
    let here = in_this_process(&sessions.borrow(), addressed, subject, webhook);
    if !here.is_empty() {
        return Ok(Owners::Known(here));
    }
    let others = store
        .others(&SessionIdentity {
            sender: subject.sender.as_deref(),
            account: subject.account.as_deref(),
            ..addressed.identity()
        })
        .await?;
    let (session, sender, waba_id) = (&addressed.name, &subject.sender, &subject.account);
    if others.own_it {
        warn!(
            session,
            sender,
            waba_id,
            "ignored a post about another organization's number or account; give its session this secret here"
        );
        return Ok(Owners::Foreign);
    }
    let is_of_own_account =
        subject.account.is_some() && subject.account.as_deref() == addressed.channel.business_account();
    // A session that leaves the choice of its number to the provider cannot tell its own posts from others'.
    if others.share_the_secret && !is_of_own_account && addressed.channel.sender().is_some() {
        warn!(
            session,
            sender,
            waba_id,
            "a post goes to nobody: no session has its number or waba_id, and several organizations share the secret"
        );
        return Ok(Owners::Unclear);
    }
    Ok(Owners::Known(vec![addressed.clone()]))
}

fn in_this_process(
    sessions: &Sessions,
    addressed: &Arc<Session>,
    subject: &Subject,
    webhook: &Webhook<'_>,
) -> Vec<Arc<Session>> {
    let channel = &addressed.channel;
    let is_signed_for = |session: &&Arc<Session>| {
        session.channel.kind.name == channel.kind.name
            && (session.channel.shares_secret_with(channel) || session.channel.is_authentic(webhook))
    };
    match subject {
        Subject { sender: Some(sender), .. } if channel.sender() == Some(sender) => vec![addressed.clone()],
        Subject { sender: Some(sender), .. } => {
            let owners = sessions.with_sender(sender).filter(is_signed_for);
            Vec::from_iter(owners.min_by_key(|session| session.organization != addressed.organization).cloned())
        }
        Subject { sender: None, account: Some(account) } => {
            let mut owners: Vec<_> = sessions.with_business_account(account).filter(is_signed_for).cloned().collect();
            owners.sort_by_key(|session| (session.organization.clone(), session.id != addressed.id));
            owners.dedup_by(|later, earlier| later.organization == earlier.organization);
            owners
        }
        // At Meta the address itself says nothing about the owner: an app has only one.
        Subject { sender: None, account: None } if channel.phone_number_id().is_some() => Vec::new(),
        Subject { sender: None, account: None } => vec![addressed.clone()],
    }
}
