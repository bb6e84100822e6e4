//! A message's own hours, the cap on marketing, and pauses between sends.

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::{closed_and_open_hours, template};
use crate::support::{Answer, Request, World, text, text_to, until, with};

fn offer(to: &str) -> Value {
    with(template("sale"), json!({"to": to, "purpose": "marketing"}))
}

#[tokio::test]
async fn a_message_waits_for_its_own_hours_keeps_nobody_waiting_and_costs_no_attempt() {
    let mut world = World::new().await;
    let (node, [closed, open]) = (world.start().await, closed_and_open_hours());
    let within = |words: &str, hours: &str| with(text(words), json!({"hours": hours, "zone": "utc"}));
    node.enqueue(&within("first", &closed), "first").await.expect(202);
    node.send(&within("second", &closed), "second").await.expect(202);
    node.enqueue(&within("awake", &open), "awake").await.expect(202);
    world.reaches("awake", "sent").await;
    let waiting = world.message("first").await;
    assert_eq!(
        json!([waiting["status"], waiting["error_code"], waiting["attempts"]]),
        json!(["queued", "outside_hours", 0])
    );
    let times = world.rows("SELECT to_char(due_at AT TIME ZONE 'UTC', 'HH24:MI') AS at FROM wa_outbox.queue").await;
    assert_eq!(times, vec![json!({"at": closed[..5]}); 2]);

    let morning = format!(
        "UPDATE wa_outbox.messages SET hours = '{open}'; UPDATE wa_outbox.queue SET due_at = now(), since = now()"
    );
    world.sql(&morning).await;
    world.settled().await;
    assert_eq!(world.provider.accepted(), ["awake", "first", "second"]);
    for (options, field) in [(json!({"hours": "9-17"}), "zone"), (json!({"hours": "soon", "zone": "UTC"}), "hours")] {
        assert_eq!(node.enqueue(&with(text("x"), options), None).await.expect(400)["error"]["details"]["field"], field);
    }
}

#[tokio::test]
async fn the_cap_counts_one_person_over_spellings_sessions_and_processes() {
    let mut world = World::new().await;
    let cap = json!({"count": 2, "per": "1h"});
    world
        .cloud("second")
        .cloud("uncapped")
        .set("sessions.main.marketing_cap", &cap)
        .set("sessions.second.marketing_cap", &cap);
    let nodes = [world.start().await, world.start().await];
    nodes[0].sending("uncapped", &offer("+5531985550001"), None).reply().await.expect(200);
    let sends = (0..12).map(|n| {
        let (session, to) = (["main", "second"][n % 2], ["+5531985550001", "+553185550001"][n / 2 % 2]);
        nodes[n / 4 % 2].sending(session, &offer(to), None).query(&[("async", n % 3 > 0)]).reply()
    });
    join_all(sends).await;
    assert_eq!((world.settled().await, world.provider.count()), (json!({"sent": 2, "failed": 11}), 2));
    assert_eq!(
        world.rows("SELECT FROM wa_outbox.messages WHERE error_code = 'capped' AND attempts = 0").await.len(),
        11
    );
    nodes[0].send(&text_to("+5531985550001", "no marketing"), None).await.expect(200);
    world.sql("UPDATE wa_outbox.messages SET sent_at = sent_at - interval '1h' WHERE session = 'uncapped'").await;
    nodes[0].send(&offer("+5531985550001"), None).await.expect(200);
    nodes[0].send(&offer("+5531985550001"), None).await.expect(422);
}

#[tokio::test]
async fn a_call_that_is_refused_leaves_its_place_under_the_cap() {
    let mut world = World::new().await;
    world
        .provider
        .answer(|call| async move { if call.number == 1 { Answer::refuse(400, 131_026) } else { call.accept() } });
    let gate = world.provider.hold();
    let node = world.set("sessions.main.marketing_cap", json!({"count": 1, "per": "1h"})).start().await;
    node.enqueue(&offer("+15550001111"), "refused").await.expect(202);
    world.provider.call(1).await;
    node.enqueue(&with(offer("+15550001111"), json!({"priority": "low"})), "next").await.expect(202);
    until("it to wait", async || world.message("next").await["error_code"] == "not_started").await;
    gate.release();
    world.reaches("next", "sent").await;
}

#[tokio::test]
async fn one_that_may_have_arrived_keeps_its_place_while_it_is_claimed_for_a_resend() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move { if call.number == 1 { Answer::HangUp } else { call.accept() } });
    let node = world.set("sessions.main.marketing_cap", json!({"count": 1, "per": "1h"})).start().await;
    let doubtful = node.send(&offer("+553185550001"), "doubtful").await.expect(200);
    // So that both are claimed together, the new one first. Its spelling makes it another chat.
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    node.enqueue(&offer("+5531985550001"), "new").await.expect(202);
    let retry = format!("/api/v1/sessions/main/outbox/{}/retry", doubtful["outboxId"].as_str().unwrap());
    node.post(&retry).await.expect(200);
    node.post("/api/v1/sessions/main/resume").await.expect(200);
    assert_eq!(world.settled().await, json!({"sent": 1, "failed": 1}));
    assert_eq!(world.message("new").await["error_code"], "capped");
}

#[tokio::test]
async fn pauses_lie_between_queued_sends_of_all_processes_and_spare_sync_ones() {
    let mut world = World::new().await;
    world.set("sessions.main.pause_between", ["150ms", "300ms"]);
    let nodes = [world.start().await, world.start().await];
    // By the database's clock, which a busy machine cannot blur.
    let record = "CREATE TABLE claims (at timestamptz); CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN INSERT INTO claims VALUES (NEW.until); RETURN NULL; END';
        CREATE TRIGGER note AFTER INSERT ON wa_outbox.leases FOR EACH ROW EXECUTE FUNCTION note()";
    world.sql(record).await;
    world.fill("main", 8, 8).await;
    world.settled().await;
    let gaps = world.rows("SELECT at - lag(at) OVER (ORDER BY at) >= '150ms' AS is_long FROM claims OFFSET 1").await;
    assert_eq!(gaps, vec![json!({"is_long": true}); 7]);
    world.sql("UPDATE wa_outbox.gates SET budget = '{\"pause_between\": 9000000000000000000}'").await;
    nodes[1].send(&text("sync"), None).await.expect(200);
}
