//! `only_to`, which keeps a staging system away from customers.

use std::collections::HashSet;

use crate::{
    input::settings::{ConfigError, Settings},
    message::{Recipient, other_spelling},
};

/// Chat JIDs. An empty list, as an unset variable makes it, lets nothing through.
#[derive(Debug, Clone)]
pub struct OnlyTo(HashSet<String>);

impl OnlyTo {
    pub(super) fn read(table: &mut Settings) -> Result<Option<Self>, ConfigError> {
        let (is_set, mut jids) = (table.has("only_to"), HashSet::new());
        for (place, written) in table.list("only_to")?.iter().enumerate() {
            let wrong = |problem| table.error("only_to", format_args!("entry {} {problem}", place + 1));
            let jid = Recipient::parse(written).map_err(wrong)?.jid();
            jids.extend(other_spelling(&jid));
            jids.insert(jid);
        }
        Ok(is_set.then_some(Self(jids)))
    }

    pub fn has(&self, chat_jid: &str) -> bool {
        self.0.contains(chat_jid)
    }
}
