//! Processes that die, freeze or are told to stop, and a database that goes away.

use serde_json::json;

use crate::support::{Answer, Proxy, Signal, World, text, text_to, until};

#[tokio::test]
async fn a_dead_processs_calls_become_unknown_however_many_and_their_chats_go_on() {
    let mut world = World::new().await;
    world.provider.always(Answer::Hang);
    world.set("worker.provider_timeout", "5m").set("worker.lease", "6m").set("worker.concurrency", 600);
    let node = world.start().await;
    world.fill("main", 610, 600).await;
    until("every slot to be claimed", async || world.counts().await["sending"] == 600).await;
    node.kill();
    world.provider.accept_all();

    let node = world.start().await;
    assert_eq!(world.settled().await, json!({"unknown": 600, "sent": 10}));
    assert_eq!(world.message("main-0").await["error_code"], "lease_expired");
    assert_eq!(node.events().await.len(), 610);
}

#[tokio::test]
async fn a_process_is_known_before_its_first_claim_so_that_it_can_be_missed() {
    let mut world = World::new().await;
    world.migrate().await;
    let watch =
        "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.5); RETURN NULL; END';
        CREATE TRIGGER slow AFTER INSERT ON wa_outbox.processes FOR EACH ROW EXECUTE FUNCTION slow();
        CREATE TABLE claims (is_known bool); CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN INSERT INTO claims SELECT NEW.process IN (SELECT id FROM wa_outbox.processes); RETURN NULL; END';
        CREATE TRIGGER note AFTER INSERT ON wa_outbox.leases FOR EACH ROW EXECUTE FUNCTION note()";
    world.sql(watch).await;
    world.insert("main", &text("waiting"), "waiting").await;
    let _node = world.start().await;
    world.reaches("waiting", "sent").await;
    assert_eq!(world.rows("SELECT is_known FROM claims").await, [json!({"is_known": true})]);
}

#[tokio::test]
async fn a_frozen_process_keeps_its_calls_until_it_dies() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move { if call.number == 1 { Answer::Hang } else { call.accept() } });
    let frozen = world.set("worker.provider_timeout", "5m").set("worker.lease", "6m").start().await;
    world.fill("main", 2, 1).await;
    world.provider.call(1).await;
    let standing = "SELECT FROM pg_locks JOIN pg_database d ON d.oid = database
        WHERE datname = current_database() AND locktype = 'advisory' AND mode = 'ShareLock'";
    until("its lock and its beat", async || {
        !world.rows(standing).await.is_empty() && !world.rows("SELECT FROM wa_outbox.processes").await.is_empty()
    })
    .await;
    let _other = world.start().await;
    frozen.signal(Signal::SIGSTOP);
    let silent = "SELECT FROM wa_outbox.processes HAVING max(seen_at) - min(seen_at) > '6 s'";
    until("a long silence", async || !world.rows(silent).await.is_empty()).await;
    assert_eq!(world.counts().await, json!({"sending": 1, "queued": 1}));

    frozen.kill();
    assert_eq!(world.settled().await, json!({"unknown": 1, "sent": 1}));
    until("it to be forgotten", async || world.rows("SELECT FROM wa_outbox.processes").await.len() == 1).await;
}

#[tokio::test]
async fn a_late_result_settles_its_own_attempt_and_no_other() {
    let mut world = World::new().await;
    let (late, resend) = (crate::support::Gate::default(), crate::support::Gate::default());
    let gates = (late.clone(), resend.clone());
    world.provider.answer(move |call| {
        let (late, resend) = gates.clone();
        async move {
            if call.number > 4 {
                resend.wait().await;
                return call.accept();
            }
            late.wait().await;
            match call.text().as_str() {
                "accepted" => call.accept(),
                "unavailable" => Answer::refuse(503, 133004),
                _ => Answer::refuse(400, 131026),
            }
        }
    });
    let node = world.start().await;
    for (n, words) in ["accepted", "refused", "unavailable", "resent"].into_iter().enumerate() {
        world.insert("main", &text_to(&format!("+1555000100{n}"), words), words).await;
    }
    world.provider.call(4).await;
    world.sql("UPDATE wa_outbox.leases SET until = now()").await;
    let resent = world.reaches("resent", "unknown").await["id"].as_str().unwrap().to_owned();
    node.post(&format!("/api/v1/sessions/main/outbox/{resent}/retry")).await.expect(200);
    let second_call = world.provider.call(5).await;

    late.release();
    world.reaches("accepted", "sent").await;
    assert_eq!(world.reaches("refused", "failed").await["error_code"], "provider_refused");
    assert_eq!(world.reaches("unavailable", "failed").await["error_code"], "not_sent");
    resend.release();
    assert_eq!(world.reaches("resent", "sent").await["wa_message_id"], second_call.wamid());
}

#[tokio::test]
async fn no_call_starts_without_enough_lease_left() {
    let mut world = World::new().await;
    let _node = world.set("worker.provider_timeout", "9s").set("worker.lease", "10s").start().await;
    // The first claim uses up the lease's margin before it commits.
    world
        .sql(
            "CREATE SEQUENCE claims;
            CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS
                'BEGIN PERFORM pg_sleep(1.2) WHERE nextval(''claims'') = 1; RETURN NEW; END';
            CREATE TRIGGER dawdle BEFORE UPDATE ON wa_outbox.messages FOR EACH ROW EXECUTE FUNCTION dawdle()",
        )
        .await;
    world.insert("main", &text("x"), "k").await;
    assert_eq!(world.reaches("k", "sent").await["attempts"], 1);
    assert_eq!(
        world.rows("SELECT error_code FROM wa_outbox.events ORDER BY seq").await[0]["error_code"],
        "not_started"
    );
    assert_eq!(world.provider.count(), 1);
}

#[tokio::test]
async fn one_result_that_the_database_refuses_does_not_sink_its_batch() {
    let mut world = World::new().await;
    let (gate, _node) =
        (world.provider.hold(), world.set("worker.provider_timeout", "4s").set("worker.lease", "7s").start().await);
    world.sql("ALTER TABLE wa_outbox.messages ADD CHECK (idempotency_key <> 'main-3' OR status <> 'sent')").await;
    world.fill("main", 8, 8).await;
    world.provider.call(8).await;
    gate.release();
    until("the other results", async || world.counts().await == json!({"sent": 7, "unknown": 1})).await;
    assert_eq!(world.provider.count(), 8);
}

#[tokio::test]
async fn sigterm_finishes_the_calls_under_way_and_claims_no_more() {
    let mut world = World::new().await;
    let (gate, node) = (world.provider.hold(), world.set("worker.concurrency", 4).start().await);
    world.fill("main", 20, 20).await;
    world.provider.call(4).await;
    let body = text("sync");
    let stop = async {
        world.provider.call(5).await;
        node.signal(Signal::SIGTERM);
        until("the port to close", async || tokio::net::TcpStream::connect(node.address()).await.is_err()).await;
        gate.release();
    };
    assert_eq!(tokio::join!(node.send(&body, None), stop).0.expect(200)["status"], "sent");
    assert!(node.exited().await.success());
    assert_eq!(world.counts().await, json!({"sent": 5, "queued": 16}));
}

#[tokio::test]
async fn results_are_kept_through_a_database_crash() {
    let mut world = World::with_own_postgres().await;
    let (gate, node) = (world.provider.hold(), world.set("worker.concurrency", 4).start().await);
    world.fill("main", 20, 20).await;
    world.provider.call(4).await;
    world.postgres().crash().await;
    gate.release();

    for refusal in [node.enqueue(&text("x"), None).await, node.send(&text("x"), None).await, node.get("/readyz").await]
    {
        refusal.expect_error(503, "gateway_unavailable");
        assert!(refusal.header("retry-after").is_some());
    }
    node.get("/healthz").await.expect(200);
    world.postgres().restart().await.unwrap();
    assert_eq!(world.settled().await, json!({"sent": 20}));
    assert_eq!(world.provider.count(), 20);
}

#[tokio::test]
async fn connections_that_went_silent_are_replaced() {
    let mut world = World::new().await;
    let proxy = Proxy::to(&world.database.url).await;
    let (gate, node) =
        (world.provider.hold(), world.set("database_url", &proxy.url).set("worker.lease", "60s").start().await);
    world.fill("main", 5, 5).await;
    world.provider.call(5).await;
    proxy.go_silent();
    gate.release();
    node.enqueue(&text("into the void"), None).await.expect_error(503, "gateway_unavailable");

    proxy.restore();
    until("a send to go through", async || node.enqueue(&text("after"), "after").await.status != 503).await;
    assert_eq!(world.settled().await, json!({"sent": 6}));
}
