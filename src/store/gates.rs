//! A session's gate: its pause, hold and rate budget, and the lock under which its messages change.

use std::collections::BTreeMap;

use serde::Serialize;
use sqlx::{FromRow, query, types::Json};
use utoipa::ToSchema;

use super::{Result, Store, Time, Transaction, column, transaction::BEGIN};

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

fn lock_statement(mut session_ids: Vec<i32>, locking: Locking) -> String {
    session_ids.sort_unstable();
    session_ids.dedup();
    let ids = session_ids.iter().map(i32::to_string).collect::<Vec<_>>().join(",");
    let skip = locking == Locking::Skip;
    format!("SELECT * FROM wa_outbox.lock_gates('{{{ids}}}', {skip})")
}

impl Transaction {
    /// The gates, and the database's time once the last of them was locked.
    pub async fn lock_gates(&mut self, session_ids: Vec<i32>) -> Result<(Vec<Gate>, Time)> {
        let rows = self.connection.script_rows(lock_statement(session_ids, Locking::Wait)).await?;
        Ok(self.note_locked(rows))
    }

    fn note_locked(&mut self, rows: Vec<Locked>) -> (Vec<Gate>, Time) {
        let now = rows.last().map(|row| row.now).unwrap_or_default();
        let gates = rows.into_iter().map(|row| {
            self.organizations.insert(row.gate.session_id, row.organization);
            row.gate
        });
        (gates.collect(), now)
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
    /// [`Store::begin`] and [`Transaction::lock_gates`] in one round trip.
    pub async fn begin_at_gates(
        &self,
        session_ids: Vec<i32>,
        locking: Locking,
    ) -> Result<(Transaction, Vec<Gate>, Time)> {
        let mut connection = self.connection().await?;
        let rows = connection.begin_with(format!("{BEGIN}; {}", lock_statement(session_ids, locking))).await?;
        let mut transaction = Transaction::on(connection);
        let (gates, now) = transaction.note_locked(rows);
        Ok((transaction, gates, now))
    }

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
