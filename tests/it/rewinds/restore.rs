//! A backup is restored, and no process remembers what came after it.

use serde_json::{Value, json};

use super::{assert_none_twice, goes_on, id, sent};
use crate::support::{Answer, Servers, text};

#[tokio::test]
async fn one_command_holds_what_may_have_gone_out_and_event_ids_go_on() {
    let (mut world, mut servers) = Servers::start().await;
    world.set("sessions.main.resend_unknown_after", "1s").migrate().await;
    world.fill("main", 600, 20).await;
    world.sql(&format!("SELECT wa_outbox.enqueue('main', '{}', send_at => '2999-01-01')", text("later"))).await;
    let backup = servers.snapshot().await;
    let node = world.start().await;
    sent(&world, 600).await;
    let cursor = node.events().await.pop().unwrap();
    node.stop().await;
    servers.primary.crash().await;
    servers.switch_to(backup);

    let run = async |more: &[&str]| {
        let report = world.run(&[&["after-restore", "--json"], more].concat()).await.success();
        let report: Value = serde_json::from_str(&report).unwrap();
        (report["matched"].as_u64().unwrap(), report["changed"].as_u64().unwrap())
    };
    assert_eq!(world.run(&["after-restore"]).await.code, Some(2), "it asks first");
    assert_eq!(run(&["--dry-run"]).await, (600, 0));
    assert_eq!(run(&["--until", "1d", "--yes"]).await, (0, 0));
    assert_eq!(run(&["--yes"]).await, (600, 600));
    assert_eq!(world.message("main-0").await["error_code"], "restored");

    let node = world.start().await;
    let first = node.events_after(Some(id(&cursor))).await;
    assert_eq!((first.len(), &first[0]["payload"]["status"]), (600, &json!("unknown")));
    node.receipt(&world.provider.call(1).await, "delivered").await.expect(200);
    // Once a younger `unknown` has been resent, `resend_unknown_after` has had its chance with the others.
    world.provider.answer(|call| async move { if call.number == 601 { Answer::HangUp } else { call.accept() } });
    node.enqueue(&text("younger"), "younger").await.expect(202);
    assert_eq!(world.reaches("younger", "sent").await["attempts"], 2);
    goes_on(&world, "after").await;
    assert_eq!(world.counts().await["unknown"], 599);
    assert_none_twice(&world);
}
