//! The recipes of `docs/guides/orms.md`, with the real ORMs and the documented grants. `tests/orms/check` installs them.

use std::{path::Path, process::Command};

use serde_json::json;

use crate::support::{Finished, World};

/// Runs the ORM's app, which ships order 1 twice and rolls the shipping of another back.
async fn check_recipe(orm: &str, start: &str) {
    let mut world = World::new().await;
    let _node = world.start().await;
    let (role, url) = world.database.new_role().await;
    let grants = include_str!("../../docs/sql.md").split("```").find(|block| block.starts_with("sql\nGRANT")).unwrap();
    world.sql(&format!("{}; GRANT CREATE ON SCHEMA public TO {role}", grants[3..].replace("my_app", &role))).await;

    let installed = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("orms");
    assert!(installed.join("venv").exists(), "run tests/orms/check first");
    let script =
        format!(r#"PATH=$PWD/venv/bin:$PWD/node_modules/.bin:$PATH; "$0" {orm} {orm}-app && cd {orm}-app && {start}"#);
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, concat!(env!("CARGO_MANIFEST_DIR"), "/tests/orms/assemble")]);
    shell.current_dir(installed).env("DATABASE_URL", &url);
    Finished::of(shell).await.success();

    assert_eq!((world.settled().await, world.provider.accepted()), (json!({"sent": 1}), vec!["On its way".into()]));
    let app = sqlx::PgPool::connect(&url).await.unwrap();
    let shipped = sqlx::query_as("SELECT id, outbox_id::text FROM shop_order WHERE shipped");
    let shipped: Vec<(i32, String)> = shipped.fetch_all(&app).await.unwrap();
    assert_eq!(json!(shipped), json!([[1, world.message("order-1-shipped").await["id"]]]));
}

#[tokio::test]
#[ignore = "needs Django"]
async fn django_queues_in_its_own_transaction() {
    check_recipe("django", "python main.py").await;
}

#[tokio::test]
#[ignore = "needs SQLAlchemy and Alembic"]
async fn sqlalchemy_queues_in_its_own_transaction() {
    check_recipe("sqlalchemy", "python main.py").await;
}

#[tokio::test]
#[ignore = "needs Node.js and Prisma"]
async fn prisma_queues_in_its_own_transaction() {
    check_recipe("prisma", "./generate && tsx main.ts").await;
}

#[tokio::test]
#[ignore = "needs Node.js and Drizzle"]
async fn drizzle_queues_in_its_own_transaction() {
    check_recipe("drizzle", "tsx main.ts").await;
}
