//! Claiming: one statement, `claim.sql`, moves rows from the queue into a lease and makes their messages `sending`.

use std::time::Duration;

use serde::Serialize;
use sqlx::{FromRow, Row, postgres::PgRow, query_as, types::Json};
use uuid::Uuid;

use crate::{
    rules::{
        claim::{Claim, FirstLease},
        gate::Restrictions,
        lane::Position,
        rewind::ClaimNote,
        scan::Source,
    },
    store::{Result, RowAddress, SpentQuota, Store, Time, Transaction, column},
};

/// What a turn's claims have in common.
pub struct LeaseTerms {
    pub now: Time,
    /// Random, so that no other claim can carry it, even if this one is never committed.
    pub fence: i64,
    pub until: Time,
    /// If it dies, the lease ends early.
    pub process: i64,
}

/// What one session wants to claim.
pub struct ClaimRequest<'a> {
    pub session_id: i32,
    pub ordered: bool,
    /// Each row is tried alone first, so that one which the database refuses stops no other.
    pub is_careful: bool,
    pub first_lease: FirstLease,
    /// The account at which the session's idempotency keys count, if its provider takes them.
    pub key_scope: Option<&'a str>,
    /// Its marketing templates take a route of their own.
    pub needs_category: bool,
    pub restrictions: &'a Restrictions,
    pub spent_quota: Option<SpentQuota>,
    pub source: &'a Source,
}

/// A [`ClaimRequest`] as `claim.sql` reads it.
#[derive(Serialize)]
struct RequestRow<'a> {
    request: usize,
    session_id: i32,
    ordered: bool,
    is_careful: bool,
    first_lease: FirstLease,
    key_scope: &'a str,
    has_opt_outs: bool,
    needs_category: bool,
    closed: &'a [i64],
    /// Both are null while the daily limit has room.
    quota: Option<i64>,
    spent_from_lane: Option<i16>,
    lane: i16,
    /// The position from which to scan, or before which a successor must lie.
    due_at: Time,
    seq: i64,
    /// How many rows to scan.
    most: usize,
    /// The lines whose successors are wanted.
    lines: &'a [i64],
}

/// A queue row that a claim looked at.
pub struct FoundRow {
    pub message_id: Uuid,
    pub position: Position,
    pub finding: Finding,
    pub first_lease: Option<FirstLease>,
    request: usize,
    line: i64,
    note: Option<ClaimNote>,
}

pub enum Finding {
    Claimed(Box<Claim>),
    /// Its line has an earlier row or a call under way.
    Blocked(RowAddress),
    /// An app's open transaction has locked its message.
    Locked(RowAddress),
    /// The database will not make it `sending`, because of an app's own constraint or an odd value.
    Refused(RowAddress),
    /// It is past its expiry, or a cancel has reached it.
    Lapsed(RowAddress),
    /// It must wait for a topic or the daily limit, and has not been set aside yet.
    Waits,
    /// It is claimed only once there is memory for its body.
    Heavy {
        weight: usize,
    },
    /// The lane's first row that is not due yet. A scan meets it if it has room left.
    Later,
    /// Its message was deleted or finished by hand, and now the row is gone too.
    Orphan,
}

#[derive(sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "lowercase")]
enum Kind {
    Claimed,
    Blocked,
    Locked,
    Refused,
    Lapsed,
    Waits,
    Heavy,
    Later,
    Orphan,
}

impl FromRow<'_, PgRow> for FoundRow {
    fn from_row(row: &PgRow) -> sqlx::Result<Self> {
        let size = |name| row.try_get(name).map(|size: i32| size.unsigned_abs() as usize);
        let finding = match row.try_get("kind")? {
            Kind::Claimed => Finding::Claimed(Box::new(Claim::from_row(row)?)),
            Kind::Blocked => Finding::Blocked(row.try_get("address")?),
            Kind::Locked => Finding::Locked(row.try_get("address")?),
            Kind::Refused => Finding::Refused(row.try_get("address")?),
            Kind::Lapsed => Finding::Lapsed(row.try_get("address")?),
            Kind::Waits => Finding::Waits,
            Kind::Heavy => Finding::Heavy { weight: size("weight")? },
            Kind::Later => Finding::Later,
            Kind::Orphan => Finding::Orphan,
        };
        Ok(Self {
            message_id: row.try_get("message_id")?,
            position: Position::from_row(row)?,
            note: matches!(finding, Finding::Claimed(_)).then(|| ClaimNote::from_row(row)).transpose()?,
            finding,
            first_lease: row.try_get("first_lease")?,
            request: size("request")?,
            line: row.try_get("line")?,
        })
    }
}

impl ClaimRequest<'_> {
    fn row(&self, request: usize) -> RequestRow<'_> {
        let (lane, Position { due_at, seq }, most, lines) = match self.source {
            Source::Lane { lane, from, most } => (*lane, *from, *most, &[][..]),
            Source::Successors { lane, lines, before } => (*lane, *before, 0, &lines[..]),
        };
        RequestRow {
            request,
            session_id: self.session_id,
            ordered: self.ordered,
            is_careful: self.is_careful,
            first_lease: self.first_lease,
            key_scope: self.key_scope.unwrap_or_default(),
            has_opt_outs: self.restrictions.has_opt_outs,
            needs_category: self.needs_category,
            closed: &self.restrictions.closed,
            quota: self.spent_quota.map(|spent| spent.quota),
            spent_from_lane: self.spent_quota.map(|spent| spent.from_lane as i16),
            lane: lane as i16,
            due_at,
            seq,
            most,
            lines,
        }
    }
}

impl Transaction {
    /// Claims what it can, and returns each request's rows in the order of their lane.
    /// `reserved` are the heavy messages that there is memory for.
    pub async fn claim(
        &mut self,
        terms: &LeaseTerms,
        requests: &[ClaimRequest<'_>],
        reserved: &[Uuid],
    ) -> Result<Vec<Vec<FoundRow>>> {
        let statement = query_as(include_str!("claim.sql"))
            .bind(terms.now)
            .bind(terms.fence)
            .bind(terms.until)
            .bind(reserved)
            .bind(Json(column(requests.iter().enumerate(), |(index, request)| request.row(index))))
            .bind(terms.process);
        let mut rows: Vec<FoundRow> = self.connection.all(statement).await?;
        rows.sort_by_key(|row| row.position);
        let mut by_request = column(requests, |_| Vec::new());
        for mut row in rows {
            match &mut row.finding {
                Finding::Claimed(claim) => {
                    claim.was_parked = matches!(requests[row.request].source, Source::Successors { .. });
                    self.freed_lines.remove(&row.line);
                    if let Some(note) = row.note.take() {
                        self.notes.claim(note, claim.body.as_deref());
                    }
                }
                Finding::Orphan => _ = self.freed_lines.insert(row.line),
                Finding::Blocked(_)
                | Finding::Locked(_)
                | Finding::Refused(_)
                | Finding::Lapsed(_)
                | Finding::Waits
                | Finding::Heavy { .. }
                | Finding::Later => {}
            }
            by_request[row.request].push(row);
        }
        Ok(by_request)
    }
}

impl Store {
    pub async fn heavy_body(&self, claim: &Claim, patience: Duration) -> Result<Option<String>> {
        let read = async {
            let mut connection = self.connection().await?;
            connection.allow_for(claim.weight);
            let statement = query_as("SELECT body::text FROM wa_outbox.messages WHERE id = $1 AND status = 'sending'");
            Ok(connection.first(statement.bind(claim.message_id)).await?.map(|(body,)| body))
        };
        tokio::time::timeout(patience, read).await.unwrap_or(Ok(None))
    }
}
