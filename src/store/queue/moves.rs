//! Handing a session's backlog to another session.

use sqlx::query_as;
use uuid::Uuid;

use crate::{
    message::{ErrorCode, Failure, Status},
    rules::admission,
    store::{Locking, Result, Store, transaction::Entry},
};

impl Store {
    /// The first `most` of the session's queued messages, in their order.
    pub async fn backlog(&self, session_id: i32, most: usize) -> Result<Vec<Uuid>> {
        let statement = query_as(
            "SELECT ARRAY(
                SELECT message_id FROM (
                    SELECT * FROM wa_outbox.queue WHERE NOT parked AND session_id = $1
                    UNION ALL SELECT * FROM wa_outbox.queue WHERE parked AND session_id = $1) queued
                ORDER BY coalesce(waited_since, since), started DESC, seq LIMIT $2)",
        );
        let mut connection = self.connection().await?.patient();
        connection.one(statement.bind(session_id).bind(most as i64)).await.map(|(ids,)| ids)
    }

    /// Starts or ends the stop of a session's queued sends for a move. Says whether one of them is still under way.
    pub async fn stop_for_move(&self, session_id: i32, stops: bool) -> Result<bool> {
        let (mut transaction, mut gates, now) = self.begin_at_gates(vec![session_id], Locking::Wait).await?;
        gates.iter_mut().for_each(|gate| admission::stop_for_move(gate, stops.then_some(now)));
        transaction.save_gates(&Vec::from_iter(&gates)).await?;
        let statement =
            query_as("SELECT EXISTS (SELECT FROM wa_outbox.leases WHERE session_id = $1 AND since = '-infinity')");
        let (is_calling,) = transaction.connection.one(statement.bind(session_id)).await?;
        transaction.commit().await.map(|()| is_calling)
    }

    /// One slice. Returns how many of the messages it has moved.
    pub async fn move_messages(&self, ids: &[Uuid], (from, name): (i32, &str), to: i32) -> Result<usize> {
        let (mut transaction, mut gates, now) = self.begin_at_gates(vec![from, to], Locking::Wait).await?;
        gates.retain(|gate| gate.session_id == from);
        gates.iter_mut().for_each(|gate| admission::stop_for_move(gate, Some(now)));
        transaction.save_gates(&Vec::from_iter(&gates)).await?;
        let moved: Vec<(Uuid, i64)> =
            transaction.connection.all(query_as(include_str!("move.sql")).bind(ids).bind(from).bind(to)).await?;
        for (id, line) in &moved {
            transaction.freed_lines.insert(*line);
            transaction.entries.push(Entry {
                session_id: to,
                message_id: Some(*id),
                status: Some(Status::Queued),
                failure: Some(Failure::new(ErrorCode::Moved, format!("moved here from the session {name}"))),
                ..Entry::default()
            });
        }
        transaction.announce().await?;
        transaction.commit().await.map(|()| moved.len())
    }
}
