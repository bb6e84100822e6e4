//! The migrations from each release's schema, on a large database, while an app inserts.

use std::cell::Cell;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::ensure;
use sqlx::{Connection, Executor, PgConnection, PgPool};

use crate::backlog::Backlog;
use crate::lab::Lab;
use crate::report::{Report, median};
use crate::support::World;
use crate::unit::{Unit, grouped};

const FIRST_RELEASE: &str = include_str!("../../tests/releases/1.sql");
const SECOND_RELEASE: &str = include_str!("../../tests/releases/2.sql");
const ROWS_A_TRANSACTION: u32 = 100_000;
/// The migration starts behind a transaction that stays open this long.
const OPEN_FOR: Duration = Duration::from_secs(3);

const SESSION: &str = "WITH added AS (
        INSERT INTO wa_outbox.sessions (name, organization, provider, limits, ordered)
        VALUES ('s0', 'acme', 'cloud', '[]', true) RETURNING id)
    INSERT INTO wa_outbox.gates (session_id) SELECT id FROM added";

/// The messages `$1` to `$2` as a send leaves them, each with its event.
const HISTORY: &str = "WITH sent AS (
        INSERT INTO wa_outbox.messages (session, idempotency_key, body, status, attempts, wa_message_id, sent_at, finished_at)
        SELECT 's0', 'earlier-' || n, jsonb_build_object('to', '+' || (15551000000 + n % 1000000), 'type', 'text',
            'text', 'Your order ' || n || ' is on its way'), 'sent', 1, 'wamid.' || n, now(), now()
        FROM generate_series($1::bigint, $2::bigint) n RETURNING id, session_id, organization, wa_message_id)
    INSERT INTO wa_outbox.events (organization, session_id, message_id, attempt, published, status, lookup)
    SELECT organization, session_id, id, 1, true, 'sent', hashtextextended(wa_message_id, session_id) FROM sent";

const OPT_OUTS: &str = "INSERT INTO wa_outbox.suppressions (organization, chat_jid, scope, reason, since)
    SELECT 'acme', 447000000000 + n || '@s.whatsapp.net', 'marketing', 'import', now() FROM generate_series(1, $1::bigint) n";

const INSERT: &str = r#"INSERT INTO wa_outbox.messages (session, body)
    VALUES ('s0', '{"to": "+15550001111", "type": "text", "text": "Meanwhile"}')"#;

pub async fn measure(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    upgrade(lab, report, ("first", FIRST_RELEASE), 0).await?;
    upgrade(lab, report, ("second", SECOND_RELEASE), lab.scaled(1_000_000)).await
}

async fn upgrade(
    lab: &Lab,
    report: &mut Report,
    (release, dump): (&str, &'static str),
    opt_outs: u32,
) -> anyhow::Result<()> {
    let (mut world, rows) = (World::on(lab.database().await), lab.scaled(10_000_000));
    world.binary = lab.options.binary.clone();
    PgConnection::connect(&world.database.url).await?.execute(dump).await?;
    fill(&world.pool, rows).await?;
    if opt_outs > 0 {
        sqlx::query(OPT_OUTS).bind(i64::from(opt_outs)).execute(&world.pool).await?;
    }
    lab.tidy(&world.pool).await?;

    let mut open = world.pool.begin().await?;
    open.execute(INSERT).await?;
    let commit = async {
        tokio::time::sleep(OPEN_FOR).await;
        open.commit().await
    };
    let migrated = Cell::new(false);
    let migrate = async {
        let mut command = tokio::process::Command::from(world.bare_command());
        command.arg("--config").arg(world.config()).arg("migrate").stdout(Stdio::null());
        let began = Instant::now();
        let status = command.status().await;
        migrated.set(true);
        status.map(|status| (status, began.elapsed()))
    };
    let (committed, migration, inserts) = tokio::join!(commit, migrate, insert_until(&world.pool, &migrated));
    let ((), (status, took), inserts) = (committed?, migration?, inserts?);
    ensure!(status.success(), "the migration failed");

    let name = format!("upgrade of {} rows of the {release} release", grouped(rows));
    let longest = inserts.iter().copied().reduce(f64::max);
    let against = median(inserts).map(|time| ("the median", time));
    report.row(format!("{name}, longest insert"), Unit::Milliseconds, longest, against);
    report.row(format!("{name}, in all"), Unit::Seconds, Some(took.as_secs_f64()), []);
    Ok(())
}

/// Nine tenths are history, and the rest is waiting.
async fn fill(database: &PgPool, rows: u32) -> sqlx::Result<()> {
    database.execute(SESSION).await?;
    let sent = rows - rows / 10;
    for first in (0..sent).step_by(ROWS_A_TRANSACTION as usize) {
        let last = sent.min(first + ROWS_A_TRANSACTION) - 1;
        sqlx::query(HISTORY).bind(i64::from(first)).bind(i64::from(last)).execute(database).await?;
    }
    Backlog::of(rows - sent).insert(database).await
}

/// How many milliseconds each insert took.
async fn insert_until(database: &PgPool, done: &Cell<bool>) -> sqlx::Result<Vec<f64>> {
    let (mut app, mut times) = (database.acquire().await?, Vec::new());
    while !done.get() {
        let began = Instant::now();
        sqlx::query(INSERT).execute(&mut *app).await?;
        times.push(began.elapsed().as_secs_f64() * 1000.0);
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    Ok(times)
}
