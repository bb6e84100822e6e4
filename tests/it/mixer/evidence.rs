//! What one organization asked for, what the provider saw of it, and what the outbox says in the end.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::time::Instant;

use super::provider::Behaviour;

#[derive(Default)]
pub struct Evidence {
    /// Within a line, in order of acceptance.
    pub messages: Vec<Message>,
    /// In the order in which they were done.
    pub deeds: Vec<Deed>,
    /// In order of arrival.
    pub calls: Vec<Arrival>,
    /// By key, once every receipt is in.
    pub rows: BTreeMap<String, Row>,
    /// By key, in order.
    pub events: HashMap<String, Vec<Event>>,
    /// By session.
    pub rates: HashMap<String, Rate>,
    pub resends_undelivered: bool,
    pub resends_unknown: bool,
    pub daily_limit: Option<usize>,
    pub marketing_cap: Option<usize>,
    /// The people from this one on are not in `only_to`.
    pub first_stranger: Option<u32>,
    /// The ids of customers' messages that must be told, and how often each id was.
    pub replies: Vec<String>,
    pub replies_told: HashMap<String, usize>,
    /// Retention takes a reply within seconds, and then it no longer stops the resend of a message that had finished.
    pub forgets_replies: bool,
    /// For each reply that quotes a message: that message's key, and the id that the reply was linked to.
    pub quotes: Vec<(String, Option<String>)>,
    /// The ids of the events that must have been pushed, each with its message's key, and of those that were.
    pub pushes_owed: Vec<(String, String)>,
    pub pushed: HashSet<String>,
    /// `keep_bodies` is short.
    pub drops_bodies: bool,
    /// The ids for which a cancel has answered `canceled`.
    pub promised_unsent: HashSet<String>,
    /// The sum in the usage. Every receipt with a price says that it is charged.
    pub billable: Option<usize>,
    /// A receipt need not find its message once the session has changed, or retention has taken the row.
    pub may_miss_receipts: bool,
    /// A failover may have lost what was committed in these.
    pub lost_spans: Vec<Range<Instant>>,
    /// From a crash or a failover of the database until every server changes messages again.
    pub outages: Vec<Range<Instant>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    Sync,
    Async,
    Sql,
    Bulk,
    Import,
}

/// One that the outbox has accepted.
#[derive(Clone)]
pub struct Message {
    /// Its idempotency key, unless it was imported. Its text is the same, which is how the provider knows it.
    pub key: String,
    pub session: String,
    pub person: u32,
    pub way: Way,
    /// The outbox id in each answer that its sender got.
    pub ids: Vec<String>,
    /// From its sender's first try to the last answer.
    pub asked: Range<Instant>,
    /// Messages with the same one must keep their order.
    pub line: Option<String>,
    pub batch: Option<String>,
    pub is_template: bool,
    pub is_marketing: bool,
    pub send_at: Option<Instant>,
    pub expires_at: Option<Instant>,
    /// The app's own `CHECK` forbids it to become `sending`.
    pub is_guarded: bool,
    /// An import left it out, or retention may take it.
    pub may_lack_a_row: bool,
    pub tag: Option<String>,
    /// Its own hours, or its batch's, begin at `send_at`.
    pub has_hours: bool,
    pub cancels_on_reply: bool,
    /// Its provider takes idempotency keys, and gives no receipts.
    pub is_keyed: bool,
    /// It was there when its session's backlog was moved.
    pub may_have_moved: bool,
    pub fallback: Option<Fallback>,
    /// The key of the message whose fallback it would be.
    pub fallback_of: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fallback {
    OnRefusal,
    After,
    EvenIfSent,
}

impl Message {
    pub fn new(key: &str, session: &str, person: u32, way: Way) -> Self {
        let now = Instant::now();
        Self {
            key: key.to_owned(),
            session: session.to_owned(),
            person,
            way,
            ids: Vec::new(),
            asked: now..now,
            line: None,
            batch: None,
            is_template: false,
            is_marketing: false,
            send_at: None,
            expires_at: None,
            is_guarded: false,
            may_lack_a_row: false,
            tag: None,
            has_hours: false,
            cancels_on_reply: false,
            is_keyed: false,
            may_have_moved: false,
            fallback: None,
            fallback_of: None,
        }
    }

    /// Whether it has this key, or is in the chain of that message's fallbacks. Each link adds a `+`.
    pub fn is_or_follows(&self, key: &str) -> bool {
        self.key.strip_prefix(key).is_some_and(|rest| rest.bytes().all(|byte| byte == b'+'))
    }
}

/// Something that was tried, and may have taken effect.
pub struct Deed {
    pub act: Act,
    pub began: Instant,
    /// Taken once the outbox had confirmed it. Without one, the deed promises nothing.
    pub look: Option<Look>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Act {
    /// A session's cancel is its deletion, and a person's is their erasure.
    Cancel(Scope),
    CancelOverdue,
    Pause(Scope),
    Resume(Scope),
    Retry {
        scope: Scope,
        undelivered: bool,
    },
    OptOut {
        person: u32,
        of_all: bool,
    },
    /// An `UPDATE` of this message's `send_at` to tomorrow.
    Postpone(String),
    /// Always of the same people, into the same batch.
    Import {
        queued: u64,
    },
    LiftDailyLimit,
    /// Some `expires_at` has passed.
    Expiry,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Scope {
    Message(String),
    Batch(String),
    Session(String),
    Person(u32),
    Tag(String),
    /// The messages with `cancelOnReply` to one who has written.
    Nudges(u32),
}

impl Scope {
    pub fn has(&self, message: &Message) -> bool {
        match self {
            Self::Message(key) => message.key == *key,
            Self::Batch(batch) => message.batch.as_ref() == Some(batch),
            Self::Session(session) => message.session == *session && !message.may_have_moved,
            Self::Tag(tag) => message.tag.as_ref() == Some(tag),
            Self::Nudges(person) => message.person == *person && message.cancels_on_reply && !message.may_have_moved,
            Self::Person(person) => message.person == *person,
        }
    }
}

/// The unfinished messages at some moment within `span`. Whatever was claimed before that span shows as `sending`.
pub struct Look {
    pub span: Range<Instant>,
    /// By key.
    pub statuses: BTreeMap<String, String>,
}

impl Look {
    pub fn shows(&self, message: &Message, status: &str) -> bool {
        self.statuses.get(&message.key).is_some_and(|shown| shown == status)
    }
}

#[derive(Clone)]
pub struct Arrival {
    pub key: String,
    pub behaviour: Behaviour,
    pub at: Instant,
    /// The provider said nothing before this.
    pub answered: Instant,
}

#[derive(Clone, Debug, Default, PartialEq, sqlx::FromRow)]
pub struct Row {
    pub id: String,
    pub key: String,
    pub status: String,
    pub delivery: Option<String>,
    pub error_code: Option<String>,
    pub provider_code: Option<String>,
    pub wa_message_id: Option<String>,
    /// Some column holds the recipient's number, or the text.
    pub is_personal: bool,
    pub has_body: bool,
    pub has_a_files_bytes: bool,
    /// More of its columns, for whoever reads a failure.
    pub details: String,
    /// What `wa-outbox show` says, where that was asked.
    #[sqlx(skip)]
    pub shown: String,
}

#[derive(Debug)]
pub struct Event {
    /// A status, a `delivery`, or `undelivered`.
    pub status: String,
    pub code: String,
}

/// Any span T may hold `at_once + per_second × T` calls.
pub struct Rate {
    pub per_second: f64,
    pub at_once: f64,
}
