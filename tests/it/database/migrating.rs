//! A migration beside apps, workers and other migrations.

use serde_json::json;
use sqlx::{Executor, PgConnection};

use super::{as_released, session};
use crate::support::{Node, World, text, until, until_activity};

const INSERT: &str = r#"INSERT INTO wa_outbox.messages (session, body)
    VALUES ('paused', '{"to": "+15550005555", "type": "text", "text": "meanwhile"}')"#;
const BUILDING: &str = "query LIKE 'CREATE INDEX CONCURRENTLY%' AND wait_event_type = 'Lock'";

/// The server fails any statement of this app that waits a second for a lock.
async fn impatient_app(world: &World) -> PgConnection {
    session(&world.database.url, "SET lock_timeout = '1s'").await
}

/// It touches none of our tables, but an index build has to wait for it.
async fn long_report(world: &World) -> PgConnection {
    session(&world.database.url, "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1").await
}

async fn assert_current(world: &World) {
    assert!(world.rows("SELECT indexrelid FROM pg_index WHERE NOT indisvalid").await.is_empty());
    let report = world.run(&["check"]).await.stdout;
    assert!(report.lines().any(|line| line.contains("schema") && line.contains("current")), "{report}");
}

#[tokio::test]
async fn behind_an_open_transaction_it_says_so_and_holds_up_no_insert() {
    let world = as_released(World::new().await).await;
    let mut open = session(&world.database.url, &format!("BEGIN; {INSERT}")).await;
    let pid: i32 = sqlx::query_scalar("SELECT pg_backend_pid()").fetch_one(&mut open).await.unwrap();
    let (node, mut app) = (Node::spawn(&world, &[]), impatient_app(&world).await);
    until("the warning", async || {
        app.execute(INSERT).await.expect("an insert");
        node.log().contains(&format!("an open transaction (pid {pid})"))
    })
    .await;
    // Had the migration kept a lock while it waited, this would be a deadlock.
    open.execute("UPDATE wa_outbox.gates SET paused = paused; COMMIT").await.unwrap();
    node.wait_until_ready().await;
    app.execute(INSERT).await.expect("an insert");
}

#[tokio::test]
async fn transactions_that_take_the_tables_in_either_order_all_commit() {
    let world = as_released(World::new().await).await;
    let gate = "SELECT FROM wa_outbox.lock_gates('{3}', false); SELECT pg_sleep(0.005)";
    let like_a_worker =
        format!("BEGIN; {gate}; UPDATE wa_outbox.messages SET tries = 0 WHERE unsent = 'canceled'; COMMIT");
    let like_a_sync_send = format!("BEGIN; {INSERT}; {gate}; COMMIT");
    let migrated = std::cell::Cell::new(false);
    let repeat = async |script: &str| {
        let mut connection = impatient_app(&world).await;
        while !migrated.get() {
            sqlx::raw_sql(sqlx::AssertSqlSafe(script)).execute(&mut connection).await.expect("a commit");
            tokio::time::sleep(std::time::Duration::from_millis(rand::random_range(0..20))).await;
        }
    };
    let migrate = async {
        world.run(&["migrate"]).await.success();
        migrated.set(true);
    };
    tokio::join!(repeat(&like_a_worker), repeat(&like_a_sync_send), repeat(INSERT), migrate);
    assert_current(&world).await;
}

#[tokio::test]
async fn processes_work_while_indexes_wait_and_a_killed_build_is_made_again() {
    let mut world = as_released(World::new().await).await;
    let report = long_report(&world).await;
    let first = Node::spawn(&world, &[]);
    until_activity(&world, BUILDING, true).await;
    first.wait_until_ready().await;
    world.key = world.new_key("acme", "send").await;
    let second = world.start().await;
    assert_eq!(second.send(&text("meanwhile"), None).await.expect(200)["status"], json!("sent"));
    impatient_app(&world).await.execute(INSERT).await.expect("an insert");
    assert!(world.run(&["check"]).await.stdout.contains("lacks some indexes"));

    // In this order, or the second may begin to clear up after the first.
    drop((second, first));
    until_activity(&world, BUILDING, false).await;
    assert_eq!(world.rows("SELECT indexrelid FROM pg_index WHERE NOT indisvalid").await.len(), 1);
    drop(report);
    let migrate = async || world.run(&["migrate"]).await.success();
    tokio::join!(migrate(), migrate(), migrate());
    assert_current(&world).await;
}

/// The first release takes sqlx's lock, and waits for it in a statement that an index build would wait for in turn.
#[tokio::test]
async fn the_first_releases_migrator_is_waited_for_and_never_waits_for_an_index() {
    use sqlx::migrate::Migrate;

    let world = as_released(World::new().await).await;
    let (report, mut old) = (long_report(&world).await, impatient_app(&world).await);
    old.lock().await.unwrap();
    let beside = async {
        until_activity(&world, "wait_event = 'advisory'", true).await;
        old.unlock().await.unwrap();
        until_activity(&world, BUILDING, true).await;
        old.lock().await.expect("the lock, at once");
        old.unlock().await.unwrap();
        drop(report);
    };
    tokio::join!(world.run(&["migrate"]), beside).0.success();
    assert_current(&world).await;
}
