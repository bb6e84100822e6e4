//! Claiming: one statement moves rows from the queue into a lease and makes their messages `sending`.

use std::time::Duration;

use sqlx::{
    FromRow, Postgres, Row,
    postgres::{PgArguments, PgRow},
    query::QueryAs,
    query_as,
};
use uuid::Uuid;

use super::{Mark, Place, Result, Store, Time, Transaction, column};

/// What a turn's claims have in common.
pub struct Terms {
    pub now: Time,
    /// Random, so that no other claim can carry it, even if this one is never committed.
    pub fence: i64,
    pub lease_until: Time,
}

/// Where a session's leases begin. Those before it have ended, though a long transaction may keep them on disk.
#[derive(Debug, Clone, Copy, Default, sqlx::Type)]
#[sqlx(transparent, no_pg_array)]
pub struct FirstLease(i64);

/// One session's look for rows to claim.
pub struct Look<Source> {
    pub session_id: i32,
    pub ordered: bool,
    pub first_lease: FirstLease,
    pub source: Source,
}

pub struct Scan {
    pub lane: usize,
    pub from: Mark,
    pub most: usize,
}

/// The first rows of lines that were just freed, if they are parked and became due before `before`.
pub struct Successors {
    pub lines: Vec<i64>,
    pub before: Mark,
}

/// A queue row that a look met.
pub struct Met {
    /// The index of that look.
    pub look: usize,
    pub mark: Mark,
    pub finding: Finding,
    pub first_lease: Option<FirstLease>,
    line: i64,
}

pub enum Finding {
    Claimed(Claim),
    /// Its line has an earlier row or a call under way.
    Blocked(Place),
    /// It is claimed only once there is memory for its body.
    Heavy {
        message_id: Uuid,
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
    Heavy,
    Later,
    Taken,
}

/// A message that is `sending`, and what settling it needs.
#[derive(Debug, Clone, Default, FromRow)]
pub struct Claim {
    pub message_id: Uuid,
    pub fence: i64,
    /// Since it was last queued, this call included.
    pub attempts: i32,
    pub setbacks: i32,
    pub round: i32,
    pub in_doubt: bool,
    pub expired: bool,
    pub since: Time,
    #[sqlx(try_from = "i32")]
    pub weight: usize,
    /// JSON text. A heavy body is read on its own, after the commit.
    pub body: Option<String>,
    /// A mistake in the row's other columns, noted when it was inserted.
    pub mistake: Option<String>,
    #[sqlx(skip)]
    pub was_parked: bool,
}

impl FromRow<'_, PgRow> for Met {
    fn from_row(row: &PgRow) -> sqlx::Result<Self> {
        let size = |name| row.try_get(name).map(|size: i32| size.unsigned_abs() as usize);
        let finding = match row.try_get("kind")? {
            Kind::Claimed => Finding::Claimed(Claim::from_row(row)?),
            Kind::Blocked => Finding::Blocked(row.try_get("place")?),
            Kind::Heavy => Finding::Heavy { message_id: row.try_get("message_id")?, weight: size("weight")? },
            Kind::Later => Finding::Later,
            Kind::Taken => Finding::Orphan,
        };
        let (mark, first_lease, line) = (Mark::from_row(row)?, row.try_get("first_lease")?, row.try_get("line")?);
        Ok(Self { look: size("look")?, mark, finding, first_lease, line })
    }
}

/// The claim around a query for queue rows, which adds to each its `look` and whether it is `behind` another row.
/// That query may read `looks`, and its own parameters begin at `$8`.
macro_rules! claim_of {
    ($rows:literal) => {
        concat!(
            "WITH looks AS MATERIALIZED (
                SELECT session_id, ($7::bigint[])[number] AS first, number::int - 1 AS look
                FROM unnest($5::int[]) WITH ORDINALITY AS given (session_id, number)
            ), live AS MATERIALIZED (
                SELECT lease.* FROM looks, LATERAL (
                    SELECT seq, since, lines FROM wa_outbox.leases WHERE session_id = looks.session_id AND seq >= first
                    ORDER BY seq) lease
            ), met AS MATERIALIZED (
                SELECT look, place, message_id, due_at, seq, since, line, weight, CASE
                    WHEN due_at > $1 THEN 'later'
                    WHEN ($6::bool[])[look + 1] AND (
                        line IN (SELECT unnest(lines) FROM live)
                            AND (SELECT min(since) FROM live WHERE line = ANY (lines)) <= since
                        OR behind) THEN 'blocked'
                    WHEN weight > 0 AND message_id <> ALL ($4) THEN 'heavy'
                    ELSE 'taken' END AS kind
                FROM (",
            $rows,
            ") AS candidates
            ), taken AS (
                DELETE FROM wa_outbox.queue WHERE ctid = ANY (ARRAY(SELECT place FROM met WHERE kind = 'taken'))
            ), claimed AS (
                UPDATE wa_outbox.messages m
                SET status = 'sending', claim = $2, attempts = attempts + 1, tries = tries + 1, due_since = since
                FROM met WHERE kind = 'taken' AND m.id = ANY (ARRAY[message_id]) AND status = 'queued'
                RETURNING look, message_id, due_at, seq, since, line, met.weight, session_id, tries, setbacks, round,
                    in_doubt, (expires_at <= $1) IS TRUE AS expired,
                    CASE WHEN met.weight = 0 THEN body::text END AS body,
                    CASE WHEN error_code = 'validation_error' THEN error_message END AS mistake
            ), leased AS (
                INSERT INTO wa_outbox.leases (session_id, fence, until, message_ids, lines)
                SELECT session_id, $2, $3, array_agg(message_id), array_agg(line) FROM claimed GROUP BY session_id
                RETURNING seq
            )
            SELECT *, least((SELECT min(seq) FROM live), (SELECT min(seq) FROM leased)) AS first_lease FROM (
                SELECT look, message_id, due_at, seq, line, weight, 'claimed' AS kind, NULL AS place, $2 AS fence, since,
                    tries AS attempts, setbacks, round, in_doubt, expired, body, mistake
                FROM claimed
                UNION ALL
                SELECT look, message_id, due_at, seq, line, weight, kind, place::text, NULL, NULL,
                    NULL, NULL, NULL, NULL, NULL, NULL, NULL
                FROM met WHERE message_id NOT IN (SELECT message_id FROM claimed)
            ) AS findings"
        )
    };
}

impl Transaction {
    /// Claims what it can of each lane's next rows. `reserved` are the heavy ones that there is memory for.
    pub async fn claim_from_lanes(
        &mut self,
        terms: &Terms,
        looks: &[Look<Scan>],
        reserved: &[Uuid],
    ) -> Result<Vec<Met>> {
        let sql = claim_of!(
            "SELECT look, q.*, seq <> (
                SELECT seq FROM wa_outbox.queue WHERE line = q.line ORDER BY started DESC, since, seq LIMIT 1) AS behind
            FROM looks, LATERAL (
                SELECT * FROM (
                    SELECT ctid AS place, message_id, due_at, seq, since, line, weight FROM wa_outbox.queue
                    WHERE NOT parked AND session_id = looks.session_id AND lane = ($8::smallint[])[look + 1]
                        AND (due_at, seq) >= (($9::timestamptz[])[look + 1], ($10::bigint[])[look + 1]) AND due_at <= $1
                    ORDER BY due_at, seq LIMIT ($11::int[])[look + 1] FOR UPDATE SKIP LOCKED
                ) due
                UNION ALL (
                    SELECT ctid, message_id, due_at, seq, since, line, weight FROM wa_outbox.queue
                    WHERE NOT parked AND session_id = looks.session_id AND lane = $8[look + 1] AND due_at > $1
                    ORDER BY due_at, seq LIMIT 1
                )
                LIMIT $11[look + 1]
            ) q"
        );
        let statement = claim(sql, terms, looks, reserved)
            .bind(column(looks, |look| look.source.lane as i16))
            .bind(column(looks, |look| look.source.from.due_at))
            .bind(column(looks, |look| look.source.from.seq))
            .bind(column(looks, |look| look.source.most as i32));
        self.run_claim(statement).await
    }

    /// Claims parked rows where they lie, which spares a long chat the way back through a lane.
    pub async fn claim_successors(&mut self, terms: &Terms, looks: &[Look<Successors>]) -> Result<Vec<Met>> {
        let sql = claim_of!(
            "SELECT look, q.*, false AS behind
            FROM (SELECT unnest($8::int[]) AS look, unnest($9::bigint[]) AS line) AS freed, LATERAL (
                SELECT ctid AS place, message_id, due_at, seq, since, line, weight, parked FROM wa_outbox.queue
                WHERE line = freed.line ORDER BY started DESC, since, seq LIMIT 1
            ) q
            WHERE parked AND (due_at, seq) < (($10::timestamptz[])[look + 1], ($11::bigint[])[look + 1])"
        );
        let lines = looks.iter().zip(0..).flat_map(|(look, at)| look.source.lines.iter().map(move |line| (at, *line)));
        let (owners, lines): (Vec<i32>, Vec<i64>) = lines.unzip();
        let statement = claim(sql, terms, looks, &[])
            .bind(owners)
            .bind(lines)
            .bind(column(looks, |look| look.source.before.due_at))
            .bind(column(looks, |look| look.source.before.seq));
        let mut rows = self.run_claim(statement).await?;
        for row in &mut rows {
            if let Finding::Claimed(claim) = &mut row.finding {
                claim.was_parked = true;
            }
        }
        Ok(rows)
    }

    async fn run_claim(&mut self, statement: QueryAs<'_, Postgres, Met, PgArguments>) -> Result<Vec<Met>> {
        let rows = self.connection.all(statement).await?;
        for row in &rows {
            match row.finding {
                Finding::Claimed(_) => _ = self.freed_lines.remove(&row.line),
                Finding::Orphan => _ = self.freed_lines.insert(row.line),
                Finding::Blocked(_) | Finding::Heavy { .. } | Finding::Later => {}
            }
        }
        Ok(rows)
    }
}

fn claim<'q, Source>(
    sql: &'static str,
    terms: &Terms,
    looks: &[Look<Source>],
    reserved: &'q [Uuid],
) -> QueryAs<'q, Postgres, Met, PgArguments> {
    query_as(sql)
        .bind(terms.now)
        .bind(terms.fence)
        .bind(terms.lease_until)
        .bind(reserved)
        .bind(column(looks, |look| look.session_id))
        .bind(column(looks, |look| look.ordered))
        .bind(column(looks, |look| look.first_lease.0))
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
