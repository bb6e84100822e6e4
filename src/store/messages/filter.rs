//! Which messages are meant, and the way to the newest of them that stays quick in a large table.

use sqlx::{
    Arguments, AssertSqlSafe, Encode, FromRow, Postgres, Type,
    error::BoxDynError,
    postgres::{PgArguments, PgRow},
    query::QueryAs,
    query_as_with,
};
use uuid::Uuid;

use crate::message::{Delivery, ErrorCode, Status};
use crate::store::Time;

/// How many of the latest messages are looked through for keys that start alike, before the index of keys is.
const RECENT_ROWS: u32 = 20_000;

/// The messages that have had a `failed` receipt, each once. No index on `messages` can find them, since it would
/// cost every receipt an entry in each. `id` and `session_id` are the event's, so conditions on them use its index.
const UNDELIVERED: &str = "(
        SELECT message_id AS id, session_id FROM wa_outbox.events e
        WHERE delivery = 'failed' AND NOT EXISTS (
            SELECT FROM wa_outbox.events later
            WHERE delivery = 'failed' AND (session_id, message_id) = (e.session_id, e.message_id) AND seq > e.seq OFFSET 0)
    ) receipts
    JOIN LATERAL (SELECT * FROM wa_outbox.messages WHERE id = receipts.id OFFSET 0) m USING (id, session_id)";

/// Whether a call may have sent it without our knowing. A repeat under the gateway's key that ended `sent` has
/// settled that, and a resend has not.
pub(in crate::store) const IN_DOUBT: &str = "(status = 'unknown' OR in_doubt AND (resent OR status <> 'sent'))";

/// The queue has the due time of a message that was queued again, in `waited_since` while it is set aside.
const OLDER_THAN: &str =
    "created_at < ? AND (status <> 'queued' OR greatest(created_at, send_at, CASE WHEN revision > 0
    THEN (SELECT coalesce(waited_since, since) FROM wa_outbox.queue WHERE message_id = id) END) < ?)";

#[derive(Debug, Clone, Default)]
pub struct Filter {
    pub organization: Option<String>,
    pub session_id: Option<i32>,
    pub status: Option<Status>,
    pub delivery: Option<Delivery>,
    pub without_undelivered: bool,
    pub id: Option<Uuid>,
    /// The provider's id of its latest call, or of one before a resend.
    pub provider_id: Option<String>,
    pub key: Option<String>,
    pub key_prefix: Option<String>,
    pub chat_jid: Option<String>,
    pub batch: Option<String>,
    pub tag: Option<String>,
    pub error_code: Option<ErrorCode>,
    pub provider_code: Option<String>,
    pub in_doubt: Option<bool>,
    pub created_since: Option<Time>,
    /// By its creation or, while it is queued, by when it became due.
    pub older_than: Option<Time>,
}

/// How the newest matches are found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::store) enum Way {
    /// PostgreSQL chooses the index.
    Planned,
    /// Each session's newest, merged, so that a quiet session's are not looked for among a busy one's.
    BySession,
    /// All matches, then sorted. Without statistics, PostgreSQL would look for one key among all rows by age.
    Sorted,
    /// The same, unless the latest messages fill the page.
    ByPrefix,
}

/// A filter as SQL.
pub(in crate::store) struct FilterSql {
    /// A query for the `id`s of the sessions that are meant.
    sessions: String,
    /// `wa_outbox.messages`, or a part of it with the same columns.
    rows: &'static str,
    /// On those columns.
    conditions: Vec<String>,
    arguments: Result<PgArguments, BoxDynError>,
}

impl Filter {
    pub(in crate::store) fn sql(&self) -> FilterSql {
        let mut query = self.scope();
        let sessions = query.sessions.clone();
        let by_status = match self.status {
            None | Some(Status::Sent) => "status = ?".into(),
            Some(Status::Queued) => format!(
                "status = ? AND id IN (SELECT message_id FROM wa_outbox.queue WHERE session_id IN ({sessions}))"
            ),
            Some(Status::Sending) => "status = ? AND id IN (SELECT unnest(message_ids) FROM wa_outbox.leases)".into(),
            Some(Status::Failed | Status::Unknown | Status::Canceled | Status::Expired) => "unsent = ?".into(),
        };
        // Receipts find their message by this hash too, so it costs a send no further index.
        let by_provider_id = format!(
            "(wa_message_id = ? OR ? = ANY (earlier_ids)) AND id = ANY (ARRAY(
                SELECT message_id FROM ({sessions}) meant, LATERAL (
                    SELECT message_id FROM wa_outbox.events WHERE lookup = hashtextextended(?, meant.id) OFFSET 0) sent))"
        );
        query.require(&by_status, self.status.map(Status::as_str));
        if self.is_found_by_receipt() {
            query.rows = UNDELIVERED;
        }
        query.require("delivery = ?", self.delivery.map(Delivery::as_str));
        query.require("delivery IS DISTINCT FROM ?", self.without_undelivered.then_some(Delivery::Failed.as_str()));
        query.require("lower(provider_code) = lower(?)", self.provider_code.as_deref());
        query.require("id = ?", self.id);
        query.require(&by_provider_id, self.provider_id.as_deref());
        query.require("idempotency_key = ?", self.key.as_deref());
        query.require("idempotency_key LIKE ?", self.key_prefix.as_deref().map(starting_with));
        // Its index starts with the organization.
        let by_batch = match self.organization {
            Some(_) => "batch = ?".into(),
            None => format!(
                "batch = ? AND organization = ANY (ARRAY(
                    SELECT DISTINCT organization FROM wa_outbox.sessions WHERE id IN ({sessions})))"
            ),
        };
        query.require(&by_batch, self.batch.as_deref());
        query.require("tag = ?", self.tag.as_deref());
        query.require("chat_jid = ?", self.chat_jid.as_deref());
        query.require("error_code = ?", self.error_code.map(ErrorCode::as_str));
        query.require(&format!("{IN_DOUBT} = ?"), self.in_doubt);
        query.require("created_at >= ?", self.created_since);
        query.require(OLDER_THAN, self.older_than);
        query
    }

    /// The organization and the session alone.
    pub(in crate::store) fn scope(&self) -> FilterSql {
        let mut scope = FilterSql {
            sessions: String::new(),
            rows: "wa_outbox.messages",
            conditions: Vec::new(),
            arguments: Ok(PgArguments::default()),
        };
        let (organization, session) = (scope.bind(self.organization.as_deref()), scope.bind(self.session_id));
        let within = |id| {
            format!(
                "({organization} IS NULL OR organization = {organization}) AND ({session} IS NULL OR {id} = {session})"
            )
        };
        scope.sessions = format!("SELECT id FROM wa_outbox.sessions WHERE {}", within("id"));
        scope.conditions.push(within("session_id"));
        scope
    }

    fn is_found_by_receipt(&self) -> bool {
        let may_be_sent = matches!(self.status, None | Some(Status::Sent));
        self.delivery == Some(Delivery::Failed) && may_be_sent && !self.has_own_index()
    }

    fn has_own_index(&self) -> bool {
        self.id.is_some()
            || self.provider_id.is_some()
            || self.key.is_some()
            || self.chat_jid.is_some()
            || self.batch.is_some()
            || self.tag.is_some()
            || matches!(self.status, Some(Status::Queued | Status::Sending))
    }

    pub(in crate::store) fn way(&self) -> Way {
        // A session without such messages would be read to its end, however many the others have.
        let has_no_index = matches!(self.status, None | Some(Status::Sent))
            && (self.error_code.is_some()
                || self.provider_code.is_some()
                || self.delivery.is_some()
                || self.created_since.is_some()
                || self.older_than.is_some());
        if self.id.is_some() || self.key.is_some() || self.provider_id.is_some() || self.tag.is_some() {
            Way::Sorted
        } else if self.has_own_index() {
            Way::Planned
        } else if self.is_found_by_receipt() {
            Way::BySession
        } else if self.key_prefix.is_some() {
            Way::ByPrefix
        } else if has_no_index {
            Way::Planned
        } else {
            Way::BySession
        }
    }
}

/// A pattern for `LIKE`.
fn starting_with(prefix: &str) -> String {
    prefix.replace('\\', r"\\").replace('%', r"\%").replace('_', r"\_") + "%"
}

impl FilterSql {
    /// Adds a parameter, and gives what stands for it in SQL.
    fn bind<'a>(&mut self, value: impl Encode<'a, Postgres> + Type<Postgres>) -> String {
        if let Ok(arguments) = &mut self.arguments
            && let Err(error) = arguments.add(value)
        {
            self.arguments = Err(error);
        }
        format!("${}", self.arguments.as_ref().map_or(0, Arguments::len))
    }

    /// Adds the condition if there is a value, for which each `?` stands.
    pub fn require<'a>(&mut self, condition: &str, value: Option<impl Encode<'a, Postgres> + Type<Postgres>>) {
        if let Some(value) = value {
            let parameter = self.bind(value);
            self.conditions.push(condition.replace('?', &parameter));
        }
    }

    /// The `FROM` and `WHERE` of a query for all matches.
    pub fn matches(&self) -> String {
        format!("FROM {} WHERE {}", self.rows, self.conditions.join(" AND "))
    }

    /// A query for the `id`s of the newest matches.
    pub fn newest(&self, way: Way, most: u32) -> String {
        let matches = self.matches();
        match way {
            Way::Planned => format!("SELECT id {matches} ORDER BY id DESC LIMIT {most}"),
            Way::Sorted | Way::ByPrefix => {
                format!("SELECT id FROM (SELECT id {matches} OFFSET 0) keys ORDER BY id DESC LIMIT {most}")
            }
            Way::BySession => format!(
                "WITH heads AS MATERIALIZED (
                    SELECT meant.id, head.id AS newest
                    FROM ({sessions}) meant, LATERAL (SELECT id {matches} AND {OF_SESSION} LIMIT 1) head
                    ORDER BY newest DESC LIMIT {most}
                )
                SELECT found.id FROM heads meant, LATERAL (
                    SELECT id {matches}
                        -- If the heads alone fill the page, nothing older is needed.
                        AND id >= coalesce((SELECT newest FROM heads ORDER BY newest DESC OFFSET {most} - 1), '{nil}')
                        AND {OF_SESSION} LIMIT {most}) found
                ORDER BY found.id DESC LIMIT {most}",
                sessions = self.sessions,
                nil = Uuid::nil(),
            ),
        }
    }

    /// A query for the session and `id` of the oldest matches.
    pub fn oldest(&self, way: Way, most: u32) -> String {
        let (sessions, matches) = (&self.sessions, self.matches());
        match way {
            Way::Planned | Way::Sorted | Way::ByPrefix => {
                format!("SELECT session_id, id {matches} ORDER BY id LIMIT {most}")
            }
            Way::BySession => format!(
                "SELECT found.* FROM ({sessions}) meant, LATERAL (
                    SELECT session_id, id {matches} AND session_id = ANY (ARRAY[meant.id])
                    ORDER BY session_id, id LIMIT {most}) found
                ORDER BY found.id LIMIT {most}"
            ),
        }
    }

    /// A query for the id down to which the matches are few enough to be read one by one. It has no row if all are.
    pub fn start_of_recent(&self) -> String {
        let (sessions, matches) = (&self.sessions, self.matches());
        format!(
            "SELECT edge.id FROM ({sessions}) meant, LATERAL (
                SELECT id {matches} AND {OF_SESSION}
                OFFSET (SELECT {RECENT_ROWS} / greatest(count(*), 1) + 1 FROM ({sessions}) counted) LIMIT 1) edge
            ORDER BY edge.id DESC LIMIT 1"
        )
    }

    /// `sql` is made of this filter's parts and of our own text, never of a caller's.
    pub fn prepare<T: for<'r> FromRow<'r, PgRow>>(
        self,
        sql: String,
    ) -> crate::store::Result<QueryAs<'static, Postgres, T, PgArguments>> {
        Ok(query_as_with(AssertSqlSafe(sql), self.arguments.map_err(sqlx::Error::Encode)?))
    }
}

/// The messages of the session `meant`, newest first. With a plain `=`, the primary key would give this order too.
const OF_SESSION: &str = "session_id = ANY (ARRAY[meant.id]) ORDER BY session_id DESC, id DESC";
