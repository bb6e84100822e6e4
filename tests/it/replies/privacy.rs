//! Erasure, `keep_bodies` and `retention` reach every copy of a reply.

use reqwest::Method;
use serde_json::{Value, json};

use super::{ADA, anonymous, links, listening, payloads, post, typed};
use crate::{
    platform::tables_with,
    support::{Node, Request, until, with},
};

#[tokio::test]
async fn an_erasure_takes_the_replies_under_all_names_and_no_repeated_post_brings_one_back() {
    let mut world = listening().await;
    let node = world.cloud("theirs").set("sessions.theirs.organization", "globex").set("sessions.theirs.replies", true);
    let node = node.start().await;
    let named = with(typed("private 1"), json!({"from_user_id": "US.13"}));
    let in_a_group = with(typed("private 2"), json!({"group_id": "G1"}));
    let friend = with(typed("friend"), json!({"from": "15550002222", "text": {"body": format!("ask +{ADA}")}}));
    for message in [&named, &in_a_group, &anonymous("US.13", typed("private 3")), &friend] {
        post(&node, "main", message).await;
    }
    let erase = node.request(Method::POST, "/api/v1/erase").json(&json!({"to": format!("+{ADA}")}));
    assert_eq!(erase.reply().await.expect(200)["replies"], 3);
    post(&node, "main", &named).await;
    for trace in ["private", ADA, "US.13"] {
        assert_eq!(tables_with(&world, trace).await, [""; 0], "{trace}");
    }
    assert_eq!((links(&node, 1).await, node.events().await.len()), (json!([["ask +[erased]", null]]), 2));

    post(&node, "theirs", &typed("to another")).await;
    world.run(&["erase", &format!("+{ADA}"), "--org", "acme"]).await.success();
    assert_eq!(tables_with(&world, "to another").await, ["events", "received"]);
}

#[tokio::test]
async fn keep_bodies_drops_the_words_in_every_copy_and_retention_the_rest() {
    let mut world = listening().await;
    let node = world.cloud("keeps").set("sessions.keeps.replies", true).start().await;
    let image = json!({"type": "image", "image": {"id": "private-id", "caption": "private"}, "from_user_id": "US.13"});
    let photo = with(typed("photo"), image);
    post(&node, "main", &photo).await;
    node.webhook("main", json!({"messages": [&photo, typed("again")]})).await.expect(200);
    post(&node, "keeps", &typed("kept")).await;
    node.stop().await;

    let node = world.set("sessions.main.keep_bodies", "100ms").start().await;
    until("the words to go", async || tables_with(&world, "private").await.is_empty()).await;
    post(&node, "main", &photo).await;
    assert_eq!(tables_with(&world, "private").await, [""; 0]);
    assert_eq!(links(&node, 3).await, json!([[null, null], [null, null], ["kept", null]]));
    assert_eq!(payloads(&node, "provider.event").await.len(), 3);
    node.stop().await;

    let node = world.set("retention", "1s").start().await;
    until("the rest to go", async || tables_with(&world, ADA).await.is_empty() && node.events().await.is_empty()).await;
}

async fn erase_ada(node: &Node) -> Value {
    node.request(Method::POST, "/api/v1/erase").json(&json!({"to": format!("+{ADA}")})).reply().await.expect(200)
}

#[tokio::test]
async fn a_repeated_post_of_several_people_brings_back_none_who_is_erased() {
    let mut world = listening().await;
    let node = world.start().await;
    let friend = |words| with(typed(words), json!({"from": "15550002222"}));
    let (erased, known) = (typed("private"), friend("known"));
    let contacts = json!([{"wa_id": ADA, "profile": {"name": "Lovelace"}}]);
    let together = |other: &Value| json!({"contacts": contacts, "messages": [erased, other]});
    node.webhook("main", together(&known)).await.expect(200);
    erase_ada(&node).await;
    for (other, posts) in [(&known, 1), (&friend("new"), 2)] {
        node.webhook("main", together(other)).await.expect(200);
        for trace in ["private", "Lovelace", ADA] {
            assert_eq!(tables_with(&world, trace).await, [""; 0], "{trace}");
        }
        assert_eq!(payloads(&node, "provider.event").await.len(), posts);
    }
    node.webhook("main", together(&typed("I am back"))).await.expect(200);
    assert_eq!(tables_with(&world, "private").await, [""; 0]);
    assert_eq!(tables_with(&world, "I am back").await, ["events", "received"]);
    assert_eq!(links(&node, 3).await, json!([["known", null], ["new", null], ["I am back", null]]));
}

#[tokio::test]
async fn the_names_that_lead_to_a_reply_last_as_long_as_it_does() {
    let mut world = listening().await;
    let node = world.start().await;
    post(&node, "main", &with(typed("named"), json!({"from_user_id": "US.13"}))).await;
    world.sql("UPDATE wa_outbox.aliases SET seen_at = now() - interval '1 hour'").await;
    post(&node, "main", &anonymous("US.13", typed("hidden"))).await;
    let lasting =
        "SELECT name FROM wa_outbox.aliases WHERE seen_at >= (SELECT max(received_at) FROM wa_outbox.received)";
    assert_eq!(world.rows(lasting).await.len(), 2);
    assert_eq!(erase_ada(&node).await["replies"], 2);
}
