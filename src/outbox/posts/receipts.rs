//! The receipts of one post, which share a commit with those of others.

use std::sync::Arc;

use crate::{
    config,
    engine::{
        self,
        group_commit::{Group, Groupable},
    },
    message::Receipt,
    provider::Class,
    session::Session,
    store::{self, Store},
};

pub struct Receipts {
    pub receipts: Vec<(Arc<Session>, Receipt)>,
    /// For the holds and the resends that they may cause.
    pub settings: config::Worker,
}

impl Groupable for Receipts {
    type Written = ();

    fn goes_alone(&self) -> bool {
        self.receipts.len() > 8
    }

    async fn write(store: &Store, group: &mut Group<Self>) -> store::Result<Vec<()>> {
        let group = group.close();
        let Some(first) = group.first() else { return Ok(Vec::new()) };
        let receipts: Vec<_> = group.iter().flat_map(|post| &post.receipts).collect();
        engine::record_receipts(store, &first.settings, &receipts).await?;
        let opt_outs = receipts.iter().filter(|(owner, receipt)| is_opt_out(owner, receipt));
        let opt_outs: Vec<_> = opt_outs.map(|(owner, receipt)| (owner.id, receipt)).collect();
        store.opt_out_after_erasure(&opt_outs).await?;
        let naming = receipts.iter().filter(|(owner, receipt)| owner.rules.replies && !receipt.recipients.is_empty());
        let naming: Vec<_> = naming.map(|(owner, receipt)| (owner.id, receipt)).collect();
        store.learn_names(&naming).await?;
        Ok(vec![(); group.len()])
    }
}

fn is_opt_out(owner: &Session, receipt: &Receipt) -> bool {
    let code = receipt.failure.as_ref().and_then(|failure| failure.provider_code.as_deref());
    code.is_some_and(|code| owner.channel.kind.class_of_receipt(code) == Class::OptedOut)
}
