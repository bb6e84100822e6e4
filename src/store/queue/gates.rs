//! Locking, reading and saving gates.

use sqlx::{FromRow, postgres::PgRow, query, query_as, types::Json};
use uuid::Uuid;

use crate::{
    db::{Label, Pipelined},
    rules::{
        gate::{Gate, Hold, Locking},
        rewind::EraCheck,
    },
    store::{Result, Store, Time, Transaction, column, rewind::require_era},
};

/// A row of `wa_outbox.enter_gates`.
#[derive(FromRow)]
pub(in crate::store) struct Locked {
    #[sqlx(flatten)]
    gate: Gate,
    organization: String,
    now: Time,
}

fn lock_statement(mut session_ids: Vec<i32>, locking: Locking, check: EraCheck) -> String {
    session_ids.sort_unstable();
    session_ids.dedup();
    let ids = session_ids.iter().map(i32::to_string).collect::<Vec<_>>().join(",");
    let skip = locking == Locking::Skip;
    let check = require_era(check);
    format!(
        "{check}; SELECT (gate).*, organization, now, closed, waits_for_templates, has_opt_outs, pool
        FROM wa_outbox.enter_gates('{{{ids}}}', {skip})"
    )
}

impl Transaction {
    /// The gates, and the database's time once the last of them was locked.
    pub async fn lock_gates(&mut self, session_ids: Vec<i32>) -> Result<(Vec<Gate>, Time)> {
        let rows = self.connection.script_rows(&lock_statement(session_ids, Locking::Wait, self.era_check)).await?;
        Ok(self.note_locked(rows))
    }

    /// [`Self::lock_gates`], and in the same round trip a statement that reads under the lock.
    pub(in crate::store) async fn lock_gates_and_read<T: for<'r> FromRow<'r, PgRow> + Send>(
        &mut self,
        session_ids: Vec<i32>,
        read: Pipelined,
    ) -> Result<((Vec<Gate>, Time), Vec<T>)> {
        let lock = lock_statement(session_ids, Locking::Wait, self.era_check);
        let (locked, rows) = self.connection.rows_of_both(&lock, read).await?;
        Ok((self.note_locked(locked), rows))
    }

    pub(in crate::store) fn note_locked(&mut self, rows: Vec<Locked>) -> (Vec<Gate>, Time) {
        let now = rows.last().map(|row| row.now).unwrap_or_default();
        self.now = now;
        let gates = rows.into_iter().map(|row| {
            self.organizations.insert(row.gate.session_id, row.organization);
            row.gate
        });
        (gates.collect(), now)
    }

    /// The sessions that the database has these messages in.
    pub(in crate::store) async fn sessions_of(&mut self, ids: &[Uuid]) -> Result<Vec<i32>> {
        // `session` is in no index. Without it the plan may be to read all of the index by session.
        let statement =
            query_as("SELECT DISTINCT session_id + 0 FROM wa_outbox.messages WHERE id = ANY ($1) AND session <> ''");
        Ok(column(self.connection.all(statement.bind(ids)).await?, |(session_id,)| session_id))
    }

    pub async fn save_gates(&mut self, gates: &[&Gate]) -> Result<()> {
        if gates.is_empty() {
            return Ok(());
        }
        gates.iter().for_each(|gate| self.notes.budget(gate));
        let statement = Pipelined::new(include_str!("save_gates.sql"))
            .bind(column(gates, |gate| gate.session_id))
            .bind(column(gates, |gate| gate.hold.map(Hold::as_str).map(Label)))
            .bind(column(gates, |gate| gate.hold_reason.as_deref()))
            .bind(column(gates, |gate| gate.resume_at))
            .bind(column(gates, |gate| gate.probe_until))
            .bind(column(gates, |gate| gate.epoch))
            .bind(column(gates, |gate| gate.pauses))
            .bind(column(gates, |gate| Json(&gate.evidence)))
            .bind(column(gates, |gate| Json(&gate.budget)));
        self.connection.run_soon(statement).await
    }
}

impl Store {
    /// [`Store::begin`] and [`Transaction::lock_gates`] in one round trip.
    pub async fn begin_at_gates(
        &self,
        session_ids: Vec<i32>,
        locking: Locking,
    ) -> Result<(Transaction, Vec<Gate>, Time)> {
        let mut transaction = self.begin_soon().await?;
        let rows =
            transaction.connection.script_rows(&lock_statement(session_ids, locking, transaction.era_check)).await?;
        let (gates, now) = transaction.note_locked(rows);
        Ok((transaction, gates, now))
    }

    /// Begins at the gates of these messages, each given with the session that it was found in.
    pub(in crate::store) async fn begin_on(&self, messages: &[(i32, Uuid)]) -> Result<(Transaction, Vec<Uuid>, Time)> {
        let (mut session_ids, ids): (Vec<_>, Vec<_>) = messages.iter().copied().unzip();
        loop {
            let (mut transaction, _, now) = self.begin_at_gates(session_ids.clone(), Locking::Wait).await?;
            // A move may have handed some to another session since. Gates are locked in order, so it starts over.
            let mut others = transaction.sessions_of(&ids).await?;
            others.retain(|session_id| !session_ids.contains(session_id));
            if others.is_empty() {
                return Ok((transaction, ids, now));
            }
            transaction.rollback().await?;
            session_ids.extend(others);
        }
    }

    /// Resuming also cuts a hold's pause short, so that a mended session is probed at once.
    pub async fn set_paused(&self, session_id: i32, paused: bool) -> Result<()> {
        let (mut transaction, gates, _) = self.begin_at_gates(vec![session_id], Locking::Wait).await?;
        let statement = query("UPDATE wa_outbox.gates SET paused = $2 WHERE session_id = $1");
        transaction.connection.run(statement.bind(session_id).bind(paused)).await?;
        if !paused && gates.iter().any(|gate| gate.hold != Some(Hold::Throttled)) {
            transaction.connection.run(query("SELECT wa_outbox.end_pause($1)").bind(session_id)).await?;
        }
        transaction.announce().await?;
        transaction.commit().await
    }
}
