//! Leases other than those of a turn's claims: a sync send's, and those that ran out.

use sqlx::{FromRow, query, query_as};

use super::{Change, Claim, Locking, Result, Store, Time, Transaction, column};

/// Leases a transaction, so that a gate is never held for long.
const BATCH: i64 = 32;

#[derive(FromRow)]
pub struct LostLease {
    #[sqlx(flatten)]
    claim: Claim,
    pub session: String,
    pub provider: String,
}

impl Transaction {
    /// For a sync send, which waits for nobody. The session's gate must be locked.
    pub async fn lease(&mut self, claim: &Claim, until: Time) -> Result<()> {
        let statement = query(
            "INSERT INTO wa_outbox.leases (session_id, fence, until, since, message_ids, lines)
            SELECT session_id, claim, $2, created_at, ARRAY[id], ARRAY[wa_outbox.line(session_id, priority, chat_jid, id)]
            FROM wa_outbox.messages WHERE id = $1",
        );
        self.connection.run(statement.bind(claim.message_id).bind(until)).await.map(drop)
    }
}

impl Store {
    /// `decide` is given each lost claim, its provider's name and the time. Returns the changes that applied.
    pub async fn settle_lost_leases(
        &self,
        session_id: i32,
        decide: impl Fn(&Claim, &str, Time) -> Change,
    ) -> Result<Vec<(LostLease, Change)>> {
        let (mut transaction, _, now) = self.begin_at_gates(vec![session_id], Locking::Wait).await?;
        let statement = query_as(
            "DELETE FROM wa_outbox.leases WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM wa_outbox.leases WHERE session_id = $1 AND until <= $2 ORDER BY seq LIMIT $3))
            RETURNING fence, message_ids, lines",
        );
        let leases: Vec<(i64, Vec<uuid::Uuid>, Vec<i64>)> =
            transaction.connection.all(statement.bind(session_id).bind(now).bind(BATCH)).await?;
        // Also the line of a message that was deleted or finished by hand.
        transaction.freed_lines.extend(leases.iter().flat_map(|(.., lines)| lines));
        let calls = leases.iter().flat_map(|(fence, ids, _)| ids.iter().map(move |id| (*id, *fence)));
        let (ids, fences): (Vec<_>, Vec<_>) = calls.unzip();
        let statement = query_as(
            "SELECT message_id, fence, tries AS attempts, setbacks, round, in_doubt, false AS expired,
                coalesce(due_since, created_at) AS since, weight, NULL::text AS body, NULL::text AS mistake, session,
                (SELECT provider FROM wa_outbox.sessions s WHERE s.id = session_id)
            FROM unnest($1::uuid[], $2::bigint[]) AS lost (message_id, fence)
            JOIN wa_outbox.messages ON id = ANY (ARRAY[message_id])
            WHERE status = 'sending' AND claim = fence",
        );
        let lost: Vec<LostLease> = transaction.connection.all(statement.bind(ids).bind(fences)).await?;
        let changes = column(&lost, |lost| decide(&lost.claim, &lost.provider, now));
        transaction.settle_and_announce(&changes, now).await?;
        transaction.commit().await?;
        Ok(lost.into_iter().zip(changes).collect())
    }
}
