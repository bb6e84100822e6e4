//! The ways in which another server takes over.

use std::time::{Duration, Instant};

use serde_json::json;

use super::{assert_none_twice, goes_on, id, rewinds, sent};
use crate::support::{Provider, Servers, Standby, World, text, until};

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
