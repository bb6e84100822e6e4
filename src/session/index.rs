//! The sessions that a process sends for, and the ways to find one.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use super::Session;
use crate::provider::Channel;

/// There may be tens of thousands, and they change one at a time, in place. So look a session up when it is needed:
/// neither copy them all, nor walk them on each change or in a loop that runs when idle.
#[derive(Default)]
pub struct Sessions {
    by_name: BTreeMap<String, Arc<Session>>,
    by_id: HashMap<i32, Arc<Session>>,
    /// Sorted, so that the names in one group lie together.
    groups: BTreeSet<(Group, String, String)>,
    in_the_file: Arc<BTreeSet<String>>,
    /// The organizations of the stored sessions that this process cannot use, by name.
    unusable: HashMap<String, String>,
}

/// What several sessions can have in common.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    PhoneNumberId,
    Sender,
    BusinessAccount,
    Simulated,
}

fn groups_of(session: &Session) -> impl Iterator<Item = (Group, String, String)> {
    let values = [
        (Group::PhoneNumberId, session.channel.phone_number_id()),
        (Group::Sender, session.channel.sender()),
        (Group::BusinessAccount, session.channel.business_account()),
        (Group::Simulated, session.channel.simulator().map(|_| "")),
    ];
    values.into_iter().filter_map(|(group, value)| Some((group, value?.to_owned(), session.name.clone())))
}

impl Sessions {
    pub fn get(&self, name: &str) -> Option<&Arc<Session>> {
        self.by_name.get(name)
    }

    pub fn contains_key(&self, name: &str) -> bool {
        self.by_name.contains_key(name)
    }

    pub fn by_id(&self, id: i32) -> Option<&Arc<Session>> {
        self.by_id.get(&id)
    }

    /// Nothing keeps two sessions, even of two organizations, from naming the same number.
    pub fn with_phone_number_id(&self, id: &str) -> impl Iterator<Item = &Arc<Session>> {
        self.in_group(Group::PhoneNumberId, id)
    }

    /// Of any provider.
    pub fn with_sender(&self, name: &str) -> impl Iterator<Item = &Arc<Session>> {
        self.in_group(Group::Sender, name)
    }

    /// The organization's sessions that send from the number of this channel.
    pub fn on_number(&self, organization: &str, channel: &Channel) -> impl Iterator<Item = &Arc<Session>> {
        let is_on_it = move |other: &&Arc<Session>| {
            other.organization == organization && other.channel.kind.name == channel.kind.name
        };
        self.with_sender(channel.sender().unwrap_or_default()).filter(is_on_it)
    }

    pub fn with_business_account(&self, id: &str) -> impl Iterator<Item = &Arc<Session>> {
        self.in_group(Group::BusinessAccount, id)
    }

    pub fn simulated(&self) -> impl Iterator<Item = &Arc<Session>> {
        self.in_group(Group::Simulated, "")
    }

    pub fn have_business_accounts(&self) -> bool {
        let first = self.groups.range((Group::BusinessAccount, String::new(), String::new())..).next();
        first.is_some_and(|(group, ..)| *group == Group::BusinessAccount)
    }

    /// In the order of their names.
    fn in_group(&self, group: Group, value: &str) -> impl Iterator<Item = &Arc<Session>> {
        let members = self.groups.range((group, value.to_owned(), String::new())..);
        let members = members.take_while(move |member| member.0 == group && member.1 == value);
        members.filter_map(|(_, _, name)| self.get(name))
    }

    /// In the order of their names.
    pub fn values(&self) -> impl Iterator<Item = &Arc<Session>> {
        self.by_name.values()
    }

    pub fn len(&self) -> usize {
        self.by_name.len()
    }

    pub fn names_in_the_file(&self) -> Arc<BTreeSet<String>> {
        self.in_the_file.clone()
    }

    /// Its organization, if there is a stored session of this name that this process cannot use.
    pub fn unusable(&self, name: &str) -> Option<&str> {
        self.unusable.get(name).map(String::as_str)
    }

    pub(super) fn is_of_the_file(&self, name: &str) -> bool {
        self.in_the_file.contains(name)
    }

    pub(super) fn replace_those_of_the_file(&mut self, sessions: Vec<Arc<Session>>) {
        let names = Arc::new(sessions.iter().map(|session| session.name.clone()).collect());
        std::mem::replace(&mut self.in_the_file, names).iter().for_each(|name| self.remove(name));
        sessions.into_iter().for_each(|session| self.insert(session));
    }

    pub(super) fn mark_unusable(&mut self, name: &str, organization: &str) {
        self.remove(name);
        self.unusable.insert(name.to_owned(), organization.to_owned());
    }

    /// Takes the place of any session with the same name or the same id.
    pub fn insert(&mut self, session: Arc<Session>) {
        self.remove(&session.name);
        if let Some(earlier) = self.by_id(session.id).cloned() {
            self.remove(&earlier.name);
        }
        self.groups.extend(groups_of(&session));
        self.by_id.insert(session.id, session.clone());
        self.by_name.insert(session.name.clone(), session);
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.unusable.remove(name);
        let Some(session) = self.by_name.remove(name) else { return };
        self.by_id.remove(&session.id);
        for membership in groups_of(&session) {
            self.groups.remove(&membership);
        }
    }
}
