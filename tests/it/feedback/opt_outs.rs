//! The list of opt-outs: what customers ask for, and what the operator sets.

use reqwest::Method;
use serde_json::{Value, json};

use super::{TO, get_as, now, opt_outs, post_change, post_preference};
use crate::support::{Node, Reply, Request, World};

const NONE: [&str; 0] = [];

async fn put(node: &Node, to: &str, body: Value) -> Reply {
    node.request(Method::PUT, &format!("/api/v1/suppressions/{to}")).json(&body).reply().await
}

async fn delete(node: &Node, to: &str) {
    assert_eq!(node.request(Method::DELETE, &format!("/api/v1/suppressions/{to}")).reply().await.status, 204);
}

async fn reply(node: &Node, from: &str, words: &str, timestamp: i64) {
    let id = format!("wamid.{words}.{timestamp}");
    let message = json!({"id": id, "from": from, "timestamp": timestamp.to_string(), "text": {"body": words}});
    post_change(node, "messages", json!({"messages": [message]})).await;
}

#[tokio::test]
async fn the_newest_preference_counts_under_every_name_in_whatever_order_they_come() {
    let mut world = World::new().await;
    let node = world.start().await;
    let (both, id_alone) = (json!({"wa_id": "15550001111", "user_id": "US.1"}), json!({"user_id": "US.1"}));
    let stopped = ["+15550001111 marketing user_preferences", "US.1 marketing user_preferences"];
    for (names, value, time, wanted) in [
        (&both, "stop", 1000, &stopped[..]),
        (&id_alone, "resume", 900, &stopped),
        (&both, "resume", 1000, &stopped),
        (&id_alone, "resume", 2000, &[]),
        (&both, "stop", 1500, &[]),
        (&id_alone, "stop", 2000, &stopped),
    ] {
        post_preference(&node, names.clone(), value, time).await;
        assert_eq!(opt_outs(&node).await, wanted, "after {value} at {time}");
    }
    assert_eq!(node.metric("opt_outs_total", &[("session", "main")]).await, 2.0);
}

#[tokio::test]
async fn a_time_far_ahead_does_not_outrank_what_the_customer_says_next() {
    let mut world = World::new().await;
    let node = world.start().await;
    post_preference(&node, json!({"wa_id": TO}), "resume", now() + 400 * 86_400).await;
    post_preference(&node, json!({"wa_id": TO}), "stop", now() + 1).await;
    assert_eq!(opt_outs(&node).await.len(), 1);
}

#[tokio::test]
async fn a_customer_never_lifts_the_operators_entry_and_a_repeat_does_not_undo_a_removal() {
    let mut world = World::new().await;
    let node = world.set("sessions.main.start_words", ["start"]).start().await;
    for (scope, time) in [("all", now()), ("marketing", now() + 10)] {
        put(&node, TO, json!({"scope": scope})).await.expect(200);
        post_preference(&node, json!({"wa_id": TO}), "stop", time).await;
        post_preference(&node, json!({"wa_id": TO}), "resume", time + 1).await;
        reply(&node, TO, "start", time + 2).await;
        assert_eq!(opt_outs(&node).await, [format!("{TO} {scope} operator")]);
    }
    let time = now() + 20;
    post_preference(&node, json!({"wa_id": TO}), "stop", time).await;
    delete(&node, "15550001111@c.us").await;
    post_preference(&node, json!({"wa_id": TO}), "stop", time).await;
    assert_eq!(opt_outs(&node).await, NONE);
    post_preference(&node, json!({"wa_id": TO}), "stop", time + 1).await;
    assert_eq!(opt_outs(&node).await, [format!("{TO} marketing user_preferences")]);
}

#[tokio::test]
async fn a_stop_word_counts_as_a_whole_reply_or_a_button_and_only_from_the_customer() {
    let mut world = World::new().await;
    world.set("sessions.main.stop_words", ["Stop", "stop promotions"]).set("sessions.main.start_words", "START");
    let (node, time) = (world.start().await, now());
    reply(&node, TO, "please don't stop", time).await;
    let stop = json!({"id": "1", "from": TO, "text": {"body": "stop"}});
    post_change(&node, "smb_message_echoes", json!({"message_echoes": [stop]})).await;
    post_change(&node, "messages", json!({"messages": [crate::support::with(stop, json!({"group_id": "g"}))]})).await;
    assert_eq!(opt_outs(&node).await, NONE);

    reply(&node, TO, " sTOP!\n", time).await;
    assert_eq!(opt_outs(&node).await, [format!("{TO} marketing stop_word")]);
    reply(&node, TO, "start", time).await;
    reply(&node, TO, " sTOP!\n", time).await;
    assert_eq!(opt_outs(&node).await, NONE, "the same reply, posted again");

    let tapped = json!({"id": "2", "from": "551188887777", "button": {"text": "Stop promotions", "payload": "p"}});
    let contacts = json!([{"wa_id": "15550002222", "user_id": "US.2"}, {"wa_id": "551188887777", "user_id": "BR.1"}]);
    post_change(&node, "messages", json!({"messages": [tapped], "contacts": contacts})).await;
    let names = ["+551188887777", "+5511988887777", "BR.1"];
    assert_eq!(opt_outs(&node).await, names.map(|name| format!("{name} marketing stop_word")));
}

#[tokio::test]
async fn the_routes_page_filter_and_keep_to_one_organization() {
    let mut world = World::new().await;
    let node = world.start().await;
    for (to, scope) in [("+15550000003", "all"), ("15550000001", " Marketing"), ("%2B1%20555%20000%200002", "all")] {
        put(&node, to, json!({"scope": scope})).await.expect(200);
    }
    let first = node.get("/api/v1/suppressions?limit=2").await.expect(200);
    let rest = node.get(&format!("/api/v1/suppressions?cursor={}", first["next"].as_str().unwrap())).await.expect(200);
    assert_eq!(
        (&first["data"][1]["to"], &rest["data"][0]["to"], &rest["next"]),
        (&json!("+15550000002"), &json!("+15550000003"), &Value::Null)
    );
    for query in ["scope=marketing", "to=15550000001@c.us"] {
        let [found] = get_as(&node, &node.key, &format!("/api/v1/suppressions?{query}")).await.try_into().unwrap();
        assert_eq!(found["to"], "+15550000001");
    }
    for (to, body, field) in [
        (TO, json!({}), "scope"),
        (TO, json!({"scope": "everything"}), "scope"),
        (TO, json!({"scop": "all"}), "scop"),
        (TO, json!("all"), "body"),
        ("0171234567", json!({"scope": "all"}), "recipient"),
    ] {
        assert_eq!(put(&node, to, body).await.expect_error(400, "validation_error")["details"]["field"], field);
    }
    let (theirs, reader) = (world.new_key("globex", "read,manage").await, world.new_key("acme", "read,send").await);
    assert_eq!(get_as(&node, &theirs, "/api/v1/suppressions").await, [] as [Value; 0]);
    for (key, status) in [(theirs, 204), (reader, 403)] {
        let request = node.anonymous(Method::DELETE, "/api/v1/suppressions/15550000001").bearer_auth(key);
        assert_eq!(request.reply().await.status, status);
    }
    assert_eq!(opt_outs(&node).await.len(), 3);
}

#[tokio::test]
async fn the_command_adds_lists_and_removes_and_asks_which_organization() {
    let mut world = World::new().await;
    world.migrate().await;
    world.run(&["suppress", "add", TO, "+15550002222", "--scope", "all"]).await.success();
    assert_eq!(world.run(&["suppress", "remove", "15550002222", "15550003333"]).await.success(), "Removed 1 opt-out.");
    world.cloud("theirs").set("sessions.theirs.organization", "globex").migrate().await;
    let unnamed = world.run(&["suppress", "list"]).await;
    assert!(unnamed.code == Some(2) && unnamed.stderr.contains("--org: acme, globex"), "{unnamed:?}");
    let listed: Value = world.run(&["suppress", "list", "--org", "acme", "--json"]).await.success().parse().unwrap();
    let [entry] = &listed["data"].as_array().unwrap()[..] else { panic!("{listed}") };
    assert_eq!((&entry["to"], &entry["scope"]), (&json!(TO), &json!("all")));
    assert_eq!(world.run(&["suppress", "list", "--session", "theirs"]).await.success(), "No opt-out matches.");
}

#[tokio::test]
async fn an_import_takes_a_bare_list_or_a_table_names_bad_rows_and_never_narrows() {
    let mut world = World::new().await;
    let node = world.start().await;
    let files = [
        ("bare.txt", "\u{feff}+1 202 555 0101\r\n\r\n+12025550102\r\n+12025550101\r\n"),
        (
            "table.csv",
            "Name;Phone;Scope\nAda;(202) 555-0101;marketing\nBo;12;\nCy;202-555-0103;ALL\nDi;202-555-0104;\n",
        ),
    ];
    for (name, content) in files {
        std::fs::write(world.dir().join(name), content).unwrap();
    }
    world.run(&["suppress", "import", "bare.txt", "--dry-run"]).await.success();
    assert_eq!(opt_outs(&node).await, NONE);
    assert_eq!(
        world.run(&["suppress", "import", "bare.txt", "--scope", "all"]).await.success(),
        "Imported 2 opt-outs."
    );
    let partly = world.run(&["suppress", "import", "table.csv", "--country", "US"]).await;
    assert!(partly.code == Some(1) && partly.stderr.contains("row 3: the recipient"), "{partly:?}");
    let wanted = ["1 all", "2 all", "3 all", "4 marketing"].map(|end| format!("+1202555010{end} import"));
    assert_eq!(opt_outs(&node).await, wanted);
}
