//! Statements that overrun, are abandoned, or meet another default than they were written for.

use reqwest::Method;
use sqlx::Executor;

use super::{assert_fails, session};
use crate::support::{Request, World, text, until_activity};

pub async fn assert_slow_statements_are_canceled(world: &mut World) {
    let node = world.start_with(&["--only", "api"]).await;
    world
        .sql(
            "CREATE FUNCTION wa_outbox.dawdle() RETURNS trigger LANGUAGE plpgsql
                AS 'BEGIN PERFORM pg_sleep(600); RETURN NEW; END';
            CREATE TRIGGER dawdle BEFORE UPDATE OF paused ON wa_outbox.gates
                FOR EACH ROW WHEN (NEW.paused) EXECUTE FUNCTION wa_outbox.dawdle()",
        )
        .await;
    let (sleeping, pause) = ("wait_event = 'PgSleep'", "/api/v1/sessions/main/pause");
    assert_fails(&world.run(&["pause", "main"]).await, "took too long");
    node.post(pause).await.expect_error(503, "gateway_unavailable");
    until_activity(world, sleeping, false).await;

    tokio::select! {
        _ = node.request(Method::POST, pause).reply() => panic!("it was answered before it was abandoned"),
        () = until_activity(world, sleeping, true) => {}
    }
    until_activity(world, sleeping, false).await;
    assert_eq!(node.send(&text("not paused"), None).await.expect(200)["status"], "sent");
}

pub async fn assert_the_default_isolation_makes_no_difference(world: &mut World) {
    let name = &world.database.name;
    world.sql(&format!("ALTER DATABASE {name} SET default_transaction_isolation = 'serializable'")).await;
    let node = world.start_with(&["--only", "api"]).await;
    for (action, state) in [("pause", "paused"), ("resume", "active")] {
        let mut worker = session(&world.database.url, "BEGIN; UPDATE wa_outbox.gates SET epoch = epoch + 1").await;
        let commit = async {
            until_activity(world, "wait_event_type = 'Lock'", true).await;
            worker.execute("COMMIT").await.unwrap();
        };
        let path = format!("/api/v1/sessions/main/{action}");
        assert_eq!(tokio::join!(node.post(&path), commit).0.expect(200)["state"], state);
    }
}

#[tokio::test]
async fn a_statement_that_overruns_or_is_abandoned_is_canceled_on_the_server() {
    assert_slow_statements_are_canceled(&mut World::new().await).await;
}

#[tokio::test]
async fn pause_and_resume_wait_their_turn_under_any_default_isolation() {
    assert_the_default_isolation_makes_no_difference(&mut World::new().await).await;
}

/// Canceling it would end the wait and report success, for a row that a failover loses.
#[tokio::test]
async fn a_commit_that_waits_for_an_absent_standby_is_no_success() {
    let mut world = World::with_own_postgres().await;
    let node = world.start_with(&["--only", "api"]).await;
    let mut admin = session(&world.database.admin_url(), "ALTER SYSTEM SET synchronous_standby_names = 'absent'").await;
    admin.execute("SELECT pg_reload_conf()").await.unwrap();
    crate::support::until("a refusal", async || node.enqueue(&text("x"), None).await.status == 503).await;
    until_activity(&world, "wait_event = 'SyncRep'", true).await;
    world.postgres().crash().await;
    world.database.abandon();
}
