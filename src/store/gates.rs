//! A session's gate: its pause, hold and rate budget, and the lock under which its messages change.

use std::collections::BTreeMap;

use serde::Serialize;
use sqlx::{FromRow, query, query_as, types::Json};
use utoipa::ToSchema;

use super::{Result, Store, Time, Transaction, column};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum Hold {
    Throttled,
    Blocked,
    Unreachable,
    Faults,
}

impl Hold {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Throttled => "throttled",
            Self::Blocked => "blocked",
            Self::Unreachable => "unreachable",
            Self::Faults => "faults",
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, FromRow)]
pub struct Gate {
    pub session_id: i32,
    pub paused: bool,
    pub hold: Option<Hold>,
    pub hold_reason: Option<String>,
    pub resume_at: Option<Time>,
    pub probe_until: Option<Time>,
    pub epoch: i64,
    pub pauses: i32,
    pub faults: i32,
    pub budget: Json<BTreeMap<String, u64>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Locking {
    Wait,
    /// Leave out the gates that another transaction holds.
    Skip,
}

#[derive(FromRow)]
struct Locked {
    #[sqlx(flatten)]
    gate: Gate,
    organization: String,
    now: Time,
}

macro_rules! lock_gates {
    ($how:literal) => {
        concat!(
            "WITH locked AS MATERIALIZED (
                SELECT gate.* FROM unnest($1::int[]) AS wanted (id),
                LATERAL (SELECT * FROM wa_outbox.gates WHERE session_id = wanted.id FOR NO KEY UPDATE ",
            $how,
            ") gate)
            SELECT *, (SELECT organization FROM wa_outbox.sessions WHERE id = session_id), clock_timestamp() AS now
            FROM locked"
        )
    };
}

impl Transaction {
    /// The gates, and the database's time once the last of them was locked.
    pub async fn lock_gates(&mut self, mut session_ids: Vec<i32>, locking: Locking) -> Result<(Vec<Gate>, Time)> {
        session_ids.sort_unstable();
        session_ids.dedup();
        let sql = match locking {
            Locking::Wait => lock_gates!(""),
            Locking::Skip => lock_gates!("SKIP LOCKED"),
        };
        let rows: Vec<Locked> = self.connection.all(query_as(sql).bind(session_ids)).await?;
        let now = rows.last().map(|row| row.now).unwrap_or_default();
        let gates = rows.into_iter().map(|row| {
            self.organizations.insert(row.gate.session_id, row.organization);
            row.gate
        });
        Ok((gates.collect(), now))
    }

    pub async fn save_gates(&mut self, gates: &[&Gate]) -> Result<()> {
        if gates.is_empty() {
            return Ok(());
        }
        let statement = query(
            "UPDATE wa_outbox.gates g SET hold = new.hold, hold_reason = new.hold_reason, resume_at = new.resume_at,
                probe_until = new.probe_until, epoch = new.epoch, pauses = new.pauses, faults = new.faults,
                budget = new.budget
            FROM unnest($1::int[], $2::text[], $3::text[], $4::timestamptz[], $5::timestamptz[], $6::bigint[],
                    $7::int[], $8::int[], $9::jsonb[])
                AS new (session_id, hold, hold_reason, resume_at, probe_until, epoch, pauses, faults, budget)
            WHERE g.session_id = new.session_id",
        )
        .bind(column(gates, |gate| gate.session_id))
        .bind(column(gates, |gate| gate.hold.map(Hold::as_str)))
        .bind(column(gates, |gate| gate.hold_reason.as_deref()))
        .bind(column(gates, |gate| gate.resume_at))
        .bind(column(gates, |gate| gate.probe_until))
        .bind(column(gates, |gate| gate.epoch))
        .bind(column(gates, |gate| gate.pauses))
        .bind(column(gates, |gate| gate.faults))
        .bind(column(gates, |gate| &gate.budget));
        self.connection.run(statement).await.map(drop)
    }
}

impl Store {
    /// Resuming also cuts a hold's pause short, so that a mended session is probed at once.
    pub async fn set_paused(&self, session_id: i32, paused: bool) -> Result<()> {
        let statement = query(
            "UPDATE wa_outbox.gates SET paused = $2,
                resume_at = CASE WHEN $2 OR hold = 'throttled' THEN resume_at END
            WHERE session_id = $1 RETURNING pg_notify('wa_outbox', 'gates')",
        );
        self.connection().await?.run(statement.bind(session_id).bind(paused)).await.map(drop)
    }
}
