//! A poison message, a noisy tenant and a meddling app. They go on until every other message has ended.

use std::time::Duration;

use futures_util::future::join_all;
use reqwest::Method;
use sqlx::{AssertSqlSafe, Postgres, Transaction};
use tokio::time::sleep;

use super::plan::{NOISY, SERVERS, SESSIONS};
use super::stage::Stage;
use crate::support::{Request, World, text_to};

/// The provider refuses a text that begins so as if the account had a fault.
pub const POISON: &str = "poison";
/// The text of a message that the app may keep locked for good.
pub const MEDDLED: &str = "meddled";

/// What an app does to a message of its own in a transaction that it leaves open. The outbox may refuse it.
const MEDDLING: [&str; 4] = [
    "DELETE FROM wa_outbox.messages WHERE id = $1::uuid",
    "UPDATE wa_outbox.messages SET metadata = '{}' WHERE id = $1::uuid",
    "UPDATE wa_outbox.messages SET priority = 'low' WHERE id = $1::uuid",
    "INSERT INTO orders VALUES ($1::uuid)",
];

/// Never ends.
pub async fn run(stage: &Stage<'_>) {
    tokio::join!(poison(stage), make_noise(stage), meddle(stage));
}

async fn poison(stage: &Stage<'_>) {
    let mut server = 0;
    for fault in (1..=stage.plan.faults).step_by(3) {
        stage.wait_for_fault(fault).await;
        let (key, session) = (format!("{POISON}-{fault}"), SESSIONS[fault as usize / 3 % 3]);
        let body = text_to(&format!("+1555300{fault:04}"), &key);
        stage.insist(&mut server, |node| node.sending(session, &body, key.as_str()).query(&[("async", true)])).await;
    }
}

/// Its calls are slow, so its sync sends and its backlog take all the slots that they are given.
async fn make_noise(stage: &Stage<'_>) {
    let callers = (0..stage.plan.noisy_callers).map(async |caller: usize| {
        let node = &stage.nodes[caller % SERVERS];
        for round in 0.. {
            let body = text_to(&format!("+15554{caller:02}{:04}", round % 10_000), NOISY);
            let send = node.anonymous(Method::POST, &format!("/api/v1/sessions/{NOISY}/messages")).json(&body);
            let request = match caller % 4 {
                0 => node.anonymous(Method::GET, "/api/v1/events").header("Accept", "text/event-stream"),
                1 => send.query(&[("async", true)]),
                _ => send,
            };
            let _ = request.bearer_auth(&stage.noisy_key).timeout(Duration::from_secs(5)).try_reply().await;
            sleep(Duration::from_millis(100)).await;
        }
    });
    join_all(callers).await;
}

/// Each transaction stays open until the next fault, and the last one for good.
async fn meddle(stage: &Stage<'_>) {
    let mut open: Option<Transaction<'_, Postgres>> = None;
    for fault in 1..=stage.plan.faults {
        stage.wait_for_fault(fault).await;
        // A fault may have ended it.
        if let Some(transaction) = open.take() {
            let _ = if fault % 3 == 0 { transaction.rollback().await } else { transaction.commit().await };
        }
        open = begin_meddling(stage.world, fault).await.ok();
    }
    loop {
        sleep(Duration::from_millis(500)).await;
        let is_open = match &mut open {
            Some(transaction) => sqlx::raw_sql("SELECT").execute(&mut **transaction).await.is_ok(),
            None => false,
        };
        if !is_open {
            open = begin_meddling(stage.world, 0).await.ok();
        }
    }
}

async fn begin_meddling(world: &World, fault: u32) -> sqlx::Result<Transaction<'static, Postgres>> {
    let orders = "CREATE TABLE IF NOT EXISTS orders (message uuid REFERENCES wa_outbox.messages)";
    sqlx::raw_sql(orders).execute(&world.pool).await?;
    let insert = "INSERT INTO wa_outbox.messages (session, body, send_at) VALUES ($1, $2, now() + interval '1 s') RETURNING id::text";
    let insert = sqlx::query_scalar(insert).bind(SESSIONS[fault as usize % 3]);
    let id: String = insert.bind(text_to(&format!("+1555500{fault:04}"), MEDDLED)).fetch_one(&world.pool).await?;
    let mut transaction = world.pool.begin().await?;
    let statement = AssertSqlSafe(MEDDLING[fault as usize % MEDDLING.len()]);
    sqlx::query(statement).bind(id).execute(&mut *transaction).await?;
    Ok(transaction)
}
