//! A database that was copied, whole or in part.

use std::process::Command;

use serde_json::json;

use super::{DUMP_2, as_released, assert_fails, session};
use crate::support::{Finished, World, text, until};

async fn keep_only_the_schema(world: &World) {
    let path = world.dir().join("schema.sql");
    let mut dump = Command::new(world.postgres().program("pg_dump"));
    dump.args(["--schema-only", "--no-owner", "-f"]).arg(&path).arg(&world.database.url);
    Finished::of(dump).await.success();
    session(&world.database.url, "DROP SCHEMA wa_outbox CASCADE").await;
    let mut load = Command::new(world.postgres().program("psql"));
    load.args(["-X", "-v", "ON_ERROR_STOP=1", "-f"]).arg(path).arg(&world.database.url);
    Finished::of(load).await.success();
}

#[tokio::test]
async fn a_dump_of_the_schema_alone_starts_whichever_release_made_it() {
    let mut world = as_released(World::with_own_postgres().await).await;
    for release in ["the first", "the second", "this one"] {
        if release == "the second" {
            session(&world.database.url, &format!("DROP SCHEMA wa_outbox CASCADE; {DUMP_2}")).await;
        }
        keep_only_the_schema(&world).await;
        assert_fails(&world.run(&["serve", "--no-migrate"]).await, "run `wa-outbox migrate`");
        world.migrate().await;
        let node = world.start().await;
        world.insert("main", &text(release), release).await;
        world.reaches(release, "sent").await;
        node.stop().await;
    }
    world.sql("TRUNCATE wa_outbox.migrations").await;
    world
        .sql("CREATE OR REPLACE FUNCTION wa_outbox.last_migration() RETURNS bigint LANGUAGE sql AS 'SELECT 9999'")
        .await;
    assert_fails(&world.run(&["migrate"]).await, "later release");
}

#[tokio::test]
async fn sequences_that_were_left_behind_are_repaired_and_no_other_is_moved() {
    let mut world = World::new().await;
    let node = world.cloud("theirs").set("sessions.theirs.organization", "a-first").start().await;
    for session in ["main", "theirs"] {
        world.fill(session, 20, 20).await;
        world.settled().await;
    }
    let cursor = node.events().await.pop().unwrap()["id"].as_str().unwrap().to_owned();
    node.stop().await;
    assert!(!world.run(&["migrate"]).await.stderr.contains("moved a sequence"));

    let highest = world.rows("SELECT max(seq) AS seq FROM wa_outbox.events").await[0]["seq"].clone();
    world
        .sql("SELECT setval(format('%I.%I', schemaname, sequencename), 1, false) FROM pg_sequences WHERE schemaname = 'wa_outbox'")
        .await;
    let node = world.cloud("third").start().await;
    world.insert("third", &text("after"), "after").await;
    assert_eq!(world.settled().await, json!({"sent": 41}));
    assert_eq!(node.events_after(Some(&cursor)).await.len(), 1);
    assert_eq!(world.rows(&format!("SELECT seq FROM wa_outbox.events WHERE seq > {highest}")).await.len(), 1);
    assert!(node.log().contains("moved a sequence"));
}

#[tokio::test]
async fn a_database_that_has_lost_its_sessions_is_not_blamed_on_the_request() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    world.sql("UPDATE wa_outbox.sessions SET name = 'lost'").await;
    assert!(node.enqueue(&text("x"), None).await.status >= 500);
}

#[tokio::test]
async fn the_first_server_on_a_copy_warns_that_it_would_send_again() {
    let mut world = World::with_own_postgres().await;
    let node = world.start().await;
    until("a beat", async || world.rows("SELECT FROM wa_outbox.era WHERE beats > 0").await.len() == 1).await;
    node.stop().await;
    let warns = |log: String| log.lines().any(|line| line.contains("WARN") && line.contains("copy for staging"));
    assert!(!warns(node.log()));
    world.sql("UPDATE wa_outbox.era SET origin = 'production', server_run = 'another'").await;
    assert!(warns(world.run(&["migrate"]).await.stderr));
    assert!(warns(world.start().await.log()));
}
