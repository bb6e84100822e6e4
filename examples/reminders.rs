//! Books an appointment, moves it, moves it back and calls it off. A second one's reminder is due at once, and the
//! embedded workers send it to a simulator. `docs/guides/rescheduling.md` explains it. Give it an empty database:
//!
//! ```sh
//! DATABASE_URL=postgres://localhost/scratch cargo run --example reminders
//! ```

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use sqlx::{PgConnection, PgPool, postgres::PgPoolOptions};
use wa_outbox::body::{Body, Template};
use wa_outbox::{By, Message, Progress, Workers};

pub const SESSION: &str = "clinic";
pub const SETTINGS: &str = r#"sessions.clinic.provider = "simulator""#;
pub const TABLE: &str = "CREATE TABLE IF NOT EXISTS appointments (
    id bigint PRIMARY KEY, phone text NOT NULL, starts_at timestamptz NOT NULL, version integer NOT NULL DEFAULT 1)";

#[derive(sqlx::FromRow)]
struct Appointment {
    id: i64,
    phone: String,
    starts_at: DateTime<Utc>,
    version: i32,
}

async fn remind(connection: &mut PgConnection, appointment: Appointment) -> wa_outbox::Result<()> {
    let Appointment { id, phone, starts_at, version } = appointment;
    let template = Template::new("reminder", "en_US").param(starts_at.format("%Y-%m-%d %H:%M UTC"));
    let reminder = Message::typed(SESSION, Body::new(phone, template)?)
        .idempotency_key(format!("appointment-{id}-v{version}"))
        .replacing(format!("appointment-{id}"))
        .send_at(starts_at - TimeDelta::days(1))
        .expires_at(starts_at);
    wa_outbox::enqueue(connection, &reminder).await?;
    Ok(())
}

pub async fn book(pool: &PgPool, id: i64, phone: &str, starts_at: DateTime<Utc>) -> wa_outbox::Result<()> {
    let mut transaction = pool.begin().await?;
    let insert = sqlx::query_as("INSERT INTO appointments VALUES ($1, $2, $3) RETURNING *");
    let appointment = insert.bind(id).bind(phone).bind(starts_at).fetch_one(&mut *transaction).await?;
    remind(&mut transaction, appointment).await?;
    Ok(transaction.commit().await?)
}

pub async fn reschedule(pool: &PgPool, id: i64, starts_at: DateTime<Utc>) -> wa_outbox::Result<()> {
    let mut transaction = pool.begin().await?;
    let update = "UPDATE appointments SET starts_at = $2, version = version + 1 WHERE id = $1 RETURNING *";
    let appointment = sqlx::query_as(update).bind(id).bind(starts_at).fetch_one(&mut *transaction).await?;
    remind(&mut transaction, appointment).await?;
    Ok(transaction.commit().await?)
}

pub async fn call_off(pool: &PgPool, id: i64) -> wa_outbox::Result<()> {
    let mut transaction = pool.begin().await?;
    sqlx::query("DELETE FROM appointments WHERE id = $1").bind(id).execute(&mut *transaction).await?;
    wa_outbox::cancel(&mut *transaction, SESSION, By::Tag(&format!("appointment-{id}"))).await?;
    Ok(transaction.commit().await?)
}

/// Uses the appointments `id` and the next, and gives what became of their reminders.
pub async fn run(database_url: &str, id: i64) -> anyhow::Result<Vec<Progress>> {
    let workers = Workers::from_toml(SETTINGS).database_url(database_url).start().await?;
    let pool = PgPoolOptions::new().connect(database_url).await?;
    sqlx::query(TABLE).execute(&pool).await?;

    let next_week = Utc::now() + TimeDelta::weeks(1);
    book(&pool, id, "+15550001111", next_week).await?;
    reschedule(&pool, id, next_week + TimeDelta::days(1)).await?;
    reschedule(&pool, id, next_week).await?;
    call_off(&pool, id).await?;
    book(&pool, id + 1, "+15550002222", Utc::now() + TimeDelta::hours(2)).await?;

    let reminders = async |id: i64| wa_outbox::find(&pool, SESSION, By::Tag(&format!("appointment-{id}"))).await;
    while !reminders(id + 1).await?.iter().all(|reminder| reminder.status.is_finished()) {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    workers.stop().await?;
    Ok([reminders(id).await?, reminders(id + 1).await?].concat())
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let database_url = anyhow::Context::context(std::env::var("DATABASE_URL"), "DATABASE_URL")?;
    // New ids at each run, since a key that was used before is a replay.
    for reminder in run(&database_url, Utc::now().timestamp_millis()).await? {
        println!("{}: {:?}", reminder.idempotency_key.unwrap_or_default(), reminder.status);
    }
    Ok(())
}
