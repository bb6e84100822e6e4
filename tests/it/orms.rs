//! The recipes of `docs/guides/orms.md`, with the real ORMs and the documented grants. `tests/orms/check` installs them.

use std::{path::Path, process::Command};

use serde_json::json;

use crate::{
    library::role_of_an_app,
    support::{Finished, World},
};

/// Runs the ORM's app, which ships order 1 twice and rolls the shipping of another back.
/// Then it schedules a reminder, moves it, and rolls a second move back.
async fn check_recipe(orm: &str, start: &str) {
    let mut world = World::new().await;
    let _node = world.start().await;
    let url = role_of_an_app(&mut world).await;

    let installed = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("orms");
    assert!(installed.join("venv").exists(), "run tests/orms/check first");
    let script =
        format!(r#"PATH=$PWD/venv/bin:$PWD/node_modules/.bin:$PATH; "$0" {orm} {orm}-app && cd {orm}-app && {start}"#);
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, concat!(env!("CARGO_MANIFEST_DIR"), "/tests/orms/assemble")]);
    shell.current_dir(installed).env("DATABASE_URL", &url);
    Finished::of(shell).await.success();

    assert_eq!(world.provider.accepted(), ["On its way"]);
    assert_eq!(world.counts().await, json!({"sent": 1, "canceled": 1, "queued": 1}));
    let queued = "SELECT idempotency_key, tag, send_at = '2100-01-02Z' AS on_time FROM wa_outbox.messages WHERE status = 'queued'";
    assert_eq!(world.rows(queued).await, [json!({"idempotency_key": "visit-v2", "tag": "visit", "on_time": true})]);
    let app = sqlx::PgPool::connect(&url).await.unwrap();
    let shipped = sqlx::query_as("SELECT id, outbox_id::text FROM shop_order WHERE shipped");
    let shipped: Vec<(i32, String)> = shipped.fetch_all(&app).await.unwrap();
    assert_eq!(json!(shipped), json!([[1, world.message("order-1-shipped").await["id"]]]));
}

#[tokio::test]
#[ignore = "needs Django"]
async fn django_queues_and_reschedules_in_its_own_transaction() {
    check_recipe("django", "python main.py").await;
}

#[tokio::test]
#[ignore = "needs SQLAlchemy and Alembic"]
async fn sqlalchemy_queues_and_reschedules_in_its_own_transaction() {
    check_recipe("sqlalchemy", "python main.py").await;
}

#[tokio::test]
#[ignore = "needs Node.js and Prisma"]
async fn prisma_queues_and_reschedules_in_its_own_transaction() {
    check_recipe("prisma", "./generate && tsx main.ts").await;
}

#[tokio::test]
#[ignore = "needs Node.js and Drizzle"]
async fn drizzle_queues_and_reschedules_in_its_own_transaction() {
    check_recipe("drizzle", "tsx main.ts").await;
}
