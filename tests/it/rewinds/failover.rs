//! The ways in which another server takes over.

use std::time::{Duration, Instant};

use serde_json::json;
use sqlx::{Connection, Executor, PgConnection};

use super::{assert_none_twice, goes_on, id, rewinds, sent};
use crate::platform::{Operator, shop};
use crate::support::{Provider, Servers, Signal, Standby, World, text, until};

/// The last that the standby gets is a backlog. The provider must hold its calls meanwhile.
async fn queue_and_cut_off(world: &World, servers: &Servers, standby: &Standby, count: u32) {
    world.fill("main", count, count / 4).await;
    servers.cut_off(standby).await;
}

#[tokio::test]
async fn a_lagging_standby_gets_back_what_two_processes_sent_while_a_third_starts() {
    let (mut world, mut servers) = Servers::start().await;
    let hooks = Provider::start();
    world.set("webhooks", json!([{ "organization": "acme", "url": hooks.url() }]));
    world.set("worker.concurrency", 8).migrate().await;
    let standby = servers.standby().await;
    let gate = world.provider.hold();
    let nodes = [world.start().await, world.start().await];
    queue_and_cut_off(&world, &servers, &standby, 400).await;
    gate.release();
    sent(&world, 400).await;
    let (cursor, row) = (nodes[0].events().await.pop().unwrap(), world.message("main-399").await);

    servers.fail_over(standby).await;
    let newcomer = world.start().await;
    goes_on(&world, "after").await;
    assert_eq!((world.settled().await, world.provider.count()), (json!({"sent": 401}), 401));
    for column in ["id", "wa_message_id", "sent_at", "attempts"] {
        assert_eq!(world.message("main-399").await[column], row[column], "{column}");
    }
    assert_eq!([rewinds(&nodes[0]).await, rewinds(&nodes[1]).await, rewinds(&newcomer).await], [1.0, 1.0, 0.0]);
    assert!(nodes[0].log().lines().any(|line| line.contains("ERROR") && line.contains("rewound")));

    // The reader's place lies in the lost span. Its events come again, under later ids.
    assert_eq!(newcomer.events_after(Some(id(&cursor))).await.len(), 401);
    let pushed = || hooks.calls().iter().any(|call| call.json()["payload"]["idempotencyKey"] == "after");
    until("the push of the new event", async || pushed()).await;
    newcomer.receipt(&world.provider.call(400).await, "delivered").await.expect(200);
    assert_eq!(world.rows("SELECT id FROM wa_outbox.messages WHERE delivery = 'delivered'").await.len(), 1);
}

#[tokio::test]
async fn a_synchronous_standby_lacks_nothing_and_a_restart_hardly_pauses() {
    let (mut world, mut servers) = Servers::start().await;
    let node = world.start().await;
    let standby = servers.synchronous_standby().await;
    world.fill("main", 50, 5).await;
    sent(&world, 50).await;
    servers.fail_over(standby).await;
    let failed_over = Instant::now();
    goes_on(&world, "after the failover").await;
    assert!(failed_over.elapsed() > Duration::from_secs(4), "nobody had time to write back");

    servers.primary.crash().await;
    servers.primary.restart().await.unwrap();
    goes_on(&world, "after the restart").await;
    assert_eq!(world.rows("SELECT moved FROM wa_outbox.era").await, [json!({"moved": false})]);
    assert_eq!((world.provider.count(), node.events().await.len(), rewinds(&node).await), (52, 52, 0.0));
}

#[tokio::test]
async fn a_snapshot_of_the_disk_is_noticed_though_it_looks_like_a_restart() {
    let (mut world, mut servers) = Servers::start().await;
    let (node, gate) = (world.set("worker.concurrency", 4).start().await, world.provider.hold());
    world.fill("main", 40, 10).await;
    let snapshot = servers.snapshot().await;
    gate.release();
    sent(&world, 40).await;
    servers.primary.crash().await;
    servers.switch_to(snapshot);
    goes_on(&world, "after").await;
    assert_eq!((world.settled().await, world.provider.count()), (json!({"sent": 41}), 41));
    assert_eq!(rewinds(&node).await, 1.0);
}

#[tokio::test]
async fn a_second_failover_that_loses_the_write_back_is_written_back_too() {
    let (mut world, mut servers) = Servers::start().await;
    let (node, gate) = (world.set("worker.concurrency", 4).start().await, world.provider.hold());
    let (first, second) = (servers.standby().await, servers.standby().await);
    queue_and_cut_off(&world, &servers, &first, 40).await;
    servers.cut_off(&second).await;
    gate.release();
    sent(&world, 40).await;

    servers.fail_over(first).await;
    goes_on(&world, "between").await;
    let cursor = node.events().await.pop().unwrap();
    servers.fail_over(second).await;
    goes_on(&world, "after").await;
    assert_eq!((world.settled().await, world.provider.count()), (json!({"sent": 42}), 42));
    assert_eq!((node.events_after(Some(id(&cursor))).await.len(), rewinds(&node).await), (42, 2.0));
}

#[tokio::test]
async fn an_old_primary_that_still_answers_is_left_and_not_gone_back_to() {
    let (mut world, mut servers) = Servers::start().await;
    let (node, gate) = (world.set("worker.concurrency", 4).start().await, world.provider.hold());
    let standby = servers.standby().await;
    queue_and_cut_off(&world, &servers, &standby, 40).await;
    gate.release();
    sent(&world, 40).await;

    // No connection breaks.
    let old = servers.switch_to(standby.promote().await);
    until("the write-back", async || rewinds(&node).await == 1.0).await;
    node.send(&text("at the new one"), "new").await.expect(200);
    servers.front.redirect(old.address());
    until("the warning", async || node.log().contains("has been replaced")).await;
    servers.front.redirect(servers.primary.address());
    servers.front.cut();
    goes_on(&world, "after").await;
    assert_eq!((world.settled().await, world.provider.count()), (json!({"sent": 42}), 42));
    assert_eq!(rewinds(&node).await, 1.0);
}

#[tokio::test]
async fn of_two_hosts_that_take_writes_the_promoted_one_is_followed() {
    let (mut world, mut servers) = Servers::start().await;
    world.migrate().await;
    let (standby, primary) = (servers.standby().await, servers.primary.address().to_string());
    world.set("database_url", world.database.url.replace(&primary, &format!("{primary},{}", standby.address())));
    let node = world.start().await;
    servers.cut_off(&standby).await;
    node.send(&text("before"), "before").await.expect(200);

    let _old = servers.switch_to(standby.promote().await);
    servers.front.cut();
    until("the write-back", async || rewinds(&node).await == 1.0).await;
    node.stop().await;
    let _newcomer = world.start().await;
    goes_on(&world, "after").await;
    assert_eq!(world.settled().await, json!({"sent": 2}));
}

#[tokio::test]
async fn what_a_process_that_died_with_the_primary_had_claimed_becomes_unknown() {
    let (mut world, mut servers) = Servers::start().await;
    let (doomed, gate) = (world.short_leases().start().await, world.provider.hold());
    let standby = servers.standby().await;
    world.fill("main", 3, 3).await;
    world.provider.call(3).await;
    doomed.kill();
    servers.cut_off(&standby).await;
    gate.release();
    servers.fail_over(standby).await;
    let _node = world.start().await;
    assert_eq!(world.settled().await, json!({"unknown": 3}));
    assert_none_twice(&world);
}

#[tokio::test]
async fn nobody_claims_while_a_write_back_stalls() {
    let (mut world, mut servers) = Servers::start().await;
    let (stalling, gate) = (world.set("worker.concurrency", 4).start().await, world.provider.hold());
    let standby = servers.standby().await;
    queue_and_cut_off(&world, &servers, &standby, 40).await;
    gate.release();
    sent(&world, 40).await;
    let _other = world.start().await;

    // An app's lock keeps the write-back from ending before its process is frozen.
    let url = world.database.url.replace(&servers.primary.address().to_string(), &standby.address().to_string());
    servers.primary.crash().await;
    let promoted = standby.promote().await;
    let mut app = PgConnection::connect(&url).await.unwrap();
    app.execute("BEGIN; SELECT FROM wa_outbox.messages FOR UPDATE").await.unwrap();
    servers.switch_to(promoted);
    until("the failover to be noticed", async || stalling.log().contains("has failed over")).await;
    stalling.signal(Signal::SIGSTOP);
    app.close().await.unwrap();
    let overdue = "SELECT id FROM wa_outbox.era WHERE moved AND upper(closed) < beat_at - interval '2 s'";
    until("the pause to be long over", async || world.provider.count() > 40 || !world.rows(overdue).await.is_empty())
        .await;
    stalling.signal(Signal::SIGCONT);
    goes_on(&world, "after").await;
    assert_eq!((world.settled().await, world.provider.count()), (json!({"sent": 41}), 41));
}

#[tokio::test]
async fn a_restart_brings_back_no_row_that_the_app_deleted() {
    let (mut world, servers) = Servers::start().await;
    let node = world.set("worker.provider_timeout", "2m").set("worker.lease", "3m").start().await;
    node.send(&text("sent"), "sent").await.expect(200);
    let gate = world.provider.hold();
    world.insert("main", &text("under way"), "under way").await;
    world.provider.call(2).await;
    world.sql("DELETE FROM wa_outbox.messages").await;
    servers.primary.crash().await;
    servers.primary.restart().await.unwrap();
    let release = async {
        world.provider.call(3).await;
        gate.release();
    };
    tokio::join!(goes_on(&world, "after"), release);
    assert_eq!((world.counts().await, rewinds(&node).await), (json!({"sent": 1}), 0.0));
}

#[tokio::test]
async fn nor_one_that_retention_has_just_taken() {
    let (mut world, servers) = Servers::start().await;
    let node = world.set("retention", "1s").start().await;
    for key in ["by retention", "by the app"] {
        node.send(&text(key), key).await.expect(200);
    }
    world.sql("DELETE FROM wa_outbox.messages WHERE idempotency_key = 'by the app'").await;
    until("their histories to go", async || world.rows("SELECT FROM wa_outbox.events").await.is_empty()).await;
    servers.primary.crash().await;
    servers.primary.restart().await.unwrap();
    until("a send to pass the gates", async || node.send(&text("after"), "after").await.status == 200).await;
    assert_eq!((rewinds(&node).await, world.provider.count()), (0.0, 3));
}

#[tokio::test]
async fn the_id_of_a_lost_session_is_not_issued_again() {
    let (mut world, mut servers) = Servers::start().await;
    let operator = Operator::set_up(&mut world).await;
    let node = world.start().await;
    operator.tenant(&node, "globex").await;
    let (mut snapshots, mut ids) = (vec![servers.snapshot().await, servers.snapshot().await], Vec::new());
    loop {
        let name = format!("shop{}", ids.len());
        let path = format!("sessions/{name}");
        let add = async || operator.put(&node, &path, shop(&world, json!({}))).await;
        until("the session", async || Some(add().await).filter(|reply| reply.status != 503)).await.expect(201);
        ids.push(world.rows("SELECT max(id) AS id FROM wa_outbox.sessions").await[0]["id"].as_i64().unwrap());
        let Some(snapshot) = snapshots.pop() else { break };
        servers.primary.crash().await;
        servers.switch_to(snapshot);
        goes_on(&world, &name).await;
    }
    assert!(ids.is_sorted_by(|earlier, later| earlier < later), "{ids:?}");
}
