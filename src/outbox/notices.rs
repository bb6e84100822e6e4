//! Storing what providers post besides receipts.

use std::sync::Arc;

use super::group_commit::Groupable;
use crate::{
    message::Notice,
    session::Session,
    store::{self, Store},
};

/// The notices of one post, each with its owner.
pub type Notices = Vec<(Arc<Session>, Notice)>;

impl Groupable for Notices {
    type Written = ();

    fn goes_alone(&self) -> bool {
        self.len() > 8
    }

    async fn write(store: &Store, group: &[&Self]) -> store::Result<Vec<()>> {
        let notices: Vec<_> = group.iter().copied().flatten().collect();
        let owners: Vec<_> = notices.iter().map(|(session, _)| (session.id, session.organization.as_str())).collect();
        let mut transaction = store.begin_notices(&owners).await?;
        transaction.publish(&notices.iter().map(|(session, notice)| (session.id, notice)).collect::<Vec<_>>()).await?;
        transaction.commit().await?;
        Ok(vec![(); group.len()])
    }
}
