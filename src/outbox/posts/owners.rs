//! Whose each part of a provider's post is.
//!
//! One address may get the posts for many numbers, of several organizations. A session gets a part only if its own
//! secret signs the post, so that no tenant can speak for another. And no tenant may hear another's.

use std::{collections::HashSet, sync::Arc};

use tokio::sync::watch;
use tracing::warn;

use crate::{
    message::{Receipt, other_spelling},
    provider::{Addressee, Webhook},
    session::{Session, Sessions},
    store::{self, SessionIdentity, Store},
};

pub enum Owners {
    /// One session of each organization that owns it.
    Known(Vec<Arc<Session>>),
    /// They get its events, but it is about a number or a medium that is not theirs, so it holds no reply to them.
    Bystanders(Vec<Arc<Session>>),
    /// It may be any of several organizations'. Only a receipt can still prove itself, by naming a message.
    Unclear,
    Foreign,
}

pub async fn find(
    store: &Store,
    sessions: &watch::Receiver<Sessions>,
    addressed: &Arc<Session>,
    addressee: &Addressee,
    webhook: &Webhook<'_>,
) -> store::Result<Owners> {
    if let Some(owner) = of_other_kind(&sessions.borrow(), addressed, addressee) {
        return Ok(Owners::Known(vec![owner]));
    }
    let here = in_this_process(&sessions.borrow(), addressed, addressee, webhook);
    if !here.is_empty() {
        return Ok(if addressee.other_kind.is_some() { Owners::Bystanders(here) } else { Owners::Known(here) });
    }
    let others = store
        .others(&SessionIdentity {
            sender: addressee.sender.as_deref(),
            account: addressee.account.as_deref(),
            ..addressed.identity()
        })
        .await?;
    let (session, sender, waba_id) = (&addressed.name, &addressee.sender, &addressee.account);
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
        addressee.account.is_some() && addressee.account.as_deref() == addressed.channel.business_account();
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
    let names_another =
        addressed.channel.sender().zip(sender.as_deref()).is_some_and(|(own, named)| !is_same(own, named));
    if names_another && addressed.channel.posts_for_whole_server() {
        warn!(session, sender, "ignored a post about an instance or session of the gateway that no session here has");
        return Ok(Owners::Foreign);
    }
    let owners = vec![addressed.clone()];
    Ok(if names_another || addressee.other_kind.is_some() { Owners::Bystanders(owners) } else { Owners::Known(owners) })
}

/// In some countries WhatsApp spells a number otherwise than its owner does.
fn is_same(own: &str, named: &str) -> bool {
    let jid = |number: &str| Some(format!("{}@s.whatsapp.net", number.strip_prefix('+')?));
    own == named || jid(own).zip(jid(named)).is_some_and(|(own, named)| other_spelling(&own) == Some(named))
}

/// For a part that came by another medium than the addressed session's: the session on its number that has that one.
fn of_other_kind(sessions: &Sessions, addressed: &Session, addressee: &Addressee) -> Option<Arc<Session>> {
    let (kind, number) = (addressee.other_kind?, addressee.sender.as_deref().or(addressed.channel.sender())?);
    let is_ours = |session: &Session| session.organization == addressed.organization;
    let on_number = sessions.with_sender(number).filter(|session| session.channel.kind.name == kind);
    let entitled =
        on_number.filter(|session| is_ours(session) || session.channel.shares_secret_with(&addressed.channel));
    entitled.min_by_key(|session| !is_ours(session)).cloned()
}

fn in_this_process(
    sessions: &Sessions,
    addressed: &Arc<Session>,
    addressee: &Addressee,
    webhook: &Webhook<'_>,
) -> Vec<Arc<Session>> {
    let channel = &addressed.channel;
    let is_signed_for = |session: &&Arc<Session>| {
        session.channel.kind.name == channel.kind.name
            && (session.channel.shares_secret_with(channel) || session.channel.is_authentic(webhook))
    };
    match addressee {
        Addressee { sender: Some(sender), .. } if channel.sender() == Some(sender) => vec![addressed.clone()],
        Addressee { sender: Some(sender), .. } => {
            let owners = sessions.with_sender(sender).filter(is_signed_for);
            Vec::from_iter(owners.min_by_key(|session| session.organization != addressed.organization).cloned())
        }
        Addressee { sender: None, account: Some(account), .. } => {
            let own = (channel.business_account() == Some(account)).then_some(addressed);
            one_for_each_organization(
                own.into_iter().chain(sessions.with_business_account(account)).filter(is_signed_for),
            )
        }
        // At Meta the address itself says nothing about the owner: an app has only one.
        Addressee { sender: None, account: None, .. } if channel.phone_number_id().is_some() => Vec::new(),
        Addressee { sender: None, account: None, .. } => vec![addressed.clone()],
    }
}

/// The first of each.
pub fn one_for_each_organization<'a>(sessions: impl Iterator<Item = &'a Arc<Session>>) -> Vec<Arc<Session>> {
    let mut seen = HashSet::new();
    sessions.filter(|session| seen.insert(session.organization.clone())).cloned().collect()
}

/// Where sessions share a number, gives each receipt to the one that sent its message. If that one is not known yet,
/// or is another process's, the receipt waits among the early ones and finds it from there.
pub async fn pass_to_senders(
    store: &Store,
    sessions: &watch::Receiver<Sessions>,
    receipts: &mut [(Arc<Session>, Receipt)],
) -> store::Result<()> {
    let is_shared = |owner: &Session| sessions.borrow().on_number(&owner.organization, &owner.channel).count() > 1;
    if !receipts.iter().any(|(owner, _)| is_shared(owner)) {
        return Ok(());
    }
    let posted: Vec<_> = receipts.iter().map(|(owner, receipt)| (owner.id, receipt)).collect();
    let senders = store.sessions_of_receipts(&posted).await?;
    let sessions = sessions.borrow();
    for ((owner, _), sender) in receipts.iter_mut().zip(senders) {
        if let Some(sender) = sender.and_then(|id| sessions.by_id(id)) {
            *owner = sender.clone();
        }
    }
    Ok(())
}
