//! Notices reach the organization that they are about, and no other.

use serde_json::{Value, json};

use super::{get_as, now, post_change, post_entry, post_template_state};
use crate::support::{Node, World};

async fn templates_heard_of(node: &Node, key: &str) -> Vec<Value> {
    let events = get_as(node, key, "/api/v1/events").await;
    events.iter().map(|event| json!([event["session"], event["payload"]["value"]["message_template_name"]])).collect()
}

#[tokio::test]
async fn an_accounts_notice_goes_once_to_its_organization_and_an_unclaimed_one_to_nobody() {
    let mut world = World::new().await;
    for name in ["theirs", "theirs-too", "impostor"] {
        world.cloud(name).set(&format!("sessions.{name}.organization"), "globex");
        world.set(&format!("sessions.{name}.waba_id"), "2001");
    }
    world.set("sessions.impostor.organization", "initech").set("sessions.impostor.app_secret", "another app");
    let node = world.start().await;
    post_template_state(&node, "2001", "launch", "PAUSED", now()).await;
    post_template_state(&node, "2002", "unclaimed", "PAUSED", now()).await;
    let of_a_partner = json!({"waba_info": {"waba_id": "2001"}, "message_template_name": "partner"});
    post_entry(&node, json!({"id": "9", "changes": [{"field": "account_update", "value": of_a_partner}]})).await;
    post_entry(&node, json!({"changes": [{"field": "account_alerts", "value": {}}]})).await;
    let unknown_number = json!({"metadata": {"phone_number_id": "7"}, "messages": [{"id": "wamid.in"}]});
    post_entry(&node, json!({"id": "2002", "changes": [{"field": "messages", "value": unknown_number}]})).await;

    let (globex, initech) = (world.new_key("globex", "events").await, world.new_key("initech", "events").await);
    assert_eq!(templates_heard_of(&node, &globex).await, [json!(["theirs", "launch"]), json!(["theirs", "partner"])]);
    assert_eq!(templates_heard_of(&node, &initech).await, [] as [Value; 0]);
    assert_eq!(node.events().await, [] as [Value; 0]);
    assert!(node.log().contains("goes to nobody"));
}

#[tokio::test]
async fn an_organization_in_another_processes_file_counts_as_sharing_the_secret() {
    let mut world = World::new().await;
    let alone = world.start().await;
    post_template_state(&alone, "2002", "while alone", "PAUSED", now()).await;
    world.cloud("theirs").set("sessions.theirs.organization", "globex").run(&["migrate"]).await.success();
    post_template_state(&alone, "2002", "while shared", "PAUSED", now()).await;
    assert_eq!(templates_heard_of(&alone, &alone.key).await, [json!(["main", "while alone"])]);
}

#[tokio::test]
async fn an_item_that_is_posted_again_is_one_event_even_in_two_processes_at_once() {
    let mut world = World::new().await;
    let (one, other) = (world.start().await, world.start().await);
    let posts = [
        ("smb_message_echoes", json!({"message_echoes": [{"id": "wamid.echo"}]})),
        ("calls", json!({"calls": [{"id": "wacid.1", "event": "connect"}]})),
        ("calls", json!({"calls": [{"id": "wacid.1", "event": "terminate"}]})),
        ("calls", json!({"statuses": [{"id": "wacid.1", "status": "RINGING"}]})),
        ("history", json!({"history": [{"metadata": {"phase": 0, "chunk_order": 1}, "threads": []}]})),
        ("user_preferences", json!({"user_preferences": [{"value": "later", "timestamp": 5}]})),
    ];
    for (field, value) in &posts {
        tokio::join!(post_change(&one, field, value.clone()), post_change(&other, field, value.clone()));
    }
    assert_eq!(one.events().await.len(), posts.len());
}

#[tokio::test]
async fn a_malformed_notice_is_taken_and_changes_nothing() {
    let mut world = World::new().await;
    let node = world.set("sessions.main.stop_words", ["stop"]).start().await;
    let long = "x".repeat(100_000);
    let odd = [json!(null), json!(-1), json!(1e300), json!("\0"), json!(long), json!([[]]), json!({"a": "b"})];
    for odd in odd {
        let choice =
            |value: &Value| json!({"wa_id": odd, "category": "marketing_messages", "value": value, "timestamp": odd});
        post_change(
            &node,
            "user_preferences",
            json!({"user_preferences": [choice(&json!("stop")), choice(&odd), odd]}),
        )
        .await;
        let reply = json!({"id": odd, "from": odd, "timestamp": odd, "text": {"body": "stop"}});
        post_change(&node, "messages", json!({"messages": [reply, odd], "contacts": [odd], "statuses": [odd]})).await;
        for (name, event) in [(&odd, &json!("APPROVED")), (&json!("sale"), &odd)] {
            let value = json!({"event": event, "message_template_name": name, "message_template_language": odd, "new_category": odd});
            let changes = ["message_template_status_update", "template_category_update"]
                .map(|field| json!({"field": field, "value": value}));
            post_entry(&node, json!({"id": odd, "time": odd, "changes": changes})).await;
        }
    }
    let changed =
        "SELECT 1 FROM wa_outbox.suppressions UNION ALL SELECT 1 FROM wa_outbox.topics WHERE closed_from IS NOT NULL";
    assert_eq!(world.rows(changed).await, [] as [Value; 0]);
}
