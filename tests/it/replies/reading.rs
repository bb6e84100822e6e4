//! Replies as apps and people read them.

use reqwest::Method;
use serde_json::{Value, json};
use sqlx::{Connection, PgConnection};

use super::{ADA, listening, post, quoting, typed};
use crate::{
    manual::{blocks, run_curl},
    support::{Call, Node, Provider, World, text, text_to, with},
};

/// What `show` makes of each entry of all the pages.
async fn pages(node: &Node, path: &str, show: impl Fn(&Value) -> &Value) -> Value {
    let (mut shown, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = node.get(&format!("/api/v1/{path}&cursor={cursor}")).await.expect(200);
        shown.extend(page["data"].as_array().unwrap().iter().map(|entry| show(entry).clone()));
        let Some(next) = page["next"].as_str() else { return shown.into() };
        cursor = next.to_owned();
    }
}

#[tokio::test]
async fn lists_threads_and_windows_show_each_chat_its_own() {
    let mut world = listening().await;
    let node = world.cloud("second").set("sessions.second.replies", true).start().await;
    let chat = "/api/v1/sessions/main/chats/+5511988887777";
    assert_eq!(node.get(chat).await.expect(200), json!({"lastReplyAt": null, "windowEndsAt": null}));
    let of_bia = |words, at: &str| with(typed(words), json!({"from": "551188887777", "timestamp": at}));
    node.send(&text_to("+5511988887777", "ours 1"), None).await.expect(200);
    post(&node, "main", &of_bia("theirs 1", "1700000000")).await;
    post(&node, "main", &typed("\u{1b}[2Jada")).await;
    post(&node, "second", &of_bia("elsewhere", "1710000000")).await;
    node.send(&text_to("+551188887777", "ours 2"), None).await.expect(200);
    post(&node, "main", &of_bia("posted late", "1600000000")).await;
    post(&node, "main", &with(of_bia("in a group", "1720000000"), json!({"group_id": "G1"}))).await;

    let window = json!({"lastReplyAt": "2023-11-14T22:13:20Z", "windowEndsAt": "2023-11-15T22:13:20Z"});
    assert_eq!(node.get(chat).await.expect(200), window);
    let texts = async |query: &str| pages(&node, &format!("replies?limit=2&{query}"), |reply| &reply["text"]).await;
    assert_eq!(texts("").await.as_array().unwrap().len(), 5);
    assert_eq!(texts("session=second").await, json!(["elsewhere"]));
    assert_eq!(texts("session=main&from=%2B5511988887777").await, json!(["in a group", "posted late", "theirs 1"]));
    let thread = pages(&node, "sessions/main/chats/+5511988887777/thread?limit=1", |entry| {
        if entry["reply"].is_null() { &entry["message"]["body"]["text"] } else { &entry["reply"]["text"] }
    });
    assert_eq!(thread.await, json!(["posted late", "ours 2", "theirs 1", "ours 1"]));
    node.get("/api/v1/sessions/main/chats/nobody").await.expect_error(400, "validation_error");

    let listed = world.run(&["replies", "--from", "+1 555 000 1111"]).await.success();
    assert!(listed.lines().count() == 2 && listed.contains("[2Jada") && !listed.contains('\u{1b}'), "{listed}");
    assert!(!node.log().contains("theirs 1") && !node.log().contains(ADA));
}

#[tokio::test]
async fn events_are_pushed_and_can_be_read_by_name_in_pages_and_streams() {
    let (mut world, receiver) = (listening().await, Provider::start());
    world.set("webhooks", json!([{"organization": "acme", "url": receiver.url()}]));
    let node = world.start().await;
    node.send(&text("hello"), None).await.expect(200);
    post(&node, "main", &typed("one")).await;
    receiver.call(3).await;
    let pushed = receiver.calls().iter().map(Call::json).find(|event| event["event"] == "message.received");
    assert_eq!(pushed.unwrap()["payload"], node.get("/api/v1/replies").await.expect(200)["data"][0]);
    let names = async |query: &str| -> Vec<_> {
        let page = node.get(&format!("/api/v1/events?event={query}")).await.expect(200);
        page["data"].as_array().unwrap().iter().map(|event| event["event"].clone()).collect()
    };
    assert_eq!(names("message.received").await, ["message.received"]);
    assert_eq!(names("Provider.Event,%20message.status").await, ["message.status", "provider.event"]);
    let refused = node.get("/api/v1/events?event=message.recieved").await.expect_error(400, "validation_error");
    assert!(refused["message"].as_str().unwrap().contains("message.received"), "{refused}");

    let request = node.request(Method::GET, "/api/v1/events?event=message.received&since=evt_0");
    let (mut stream, mut read) = (request.header("Accept", "text/event-stream").send().await.unwrap(), String::new());
    for (awaited, next) in [("\"one\"", "two"), ("\"two\"", "three"), ("\"three\"", "four")] {
        while !read.contains(awaited) {
            read += &String::from_utf8_lossy(&stream.chunk().await.unwrap().unwrap());
        }
        post(&node, "main", &typed(next)).await;
    }
    assert!(
        read.lines().filter_map(|line| line.strip_prefix("event: ")).all(|name| name == "message.received"),
        "{read}"
    );
}

#[tokio::test]
async fn the_guide_takes_a_reminder_to_its_confirmation() {
    let (mut world, guide) = (World::new().await, include_str!("../../../docs/guides/reminders.md"));
    let settings: toml::Table = blocks(guide, "toml").next().unwrap().parse().unwrap();
    let node = world.set("sessions.main.replies", &settings["sessions"]["main"]["replies"]).start().await;
    let [table, grant, remind, confirm] = blocks(guide, "sql").collect::<Vec<_>>()[..] else { panic!("four steps") };
    let (role, url) = world.database.new_role().await;
    let usual = blocks(include_str!("../../../docs/sql.md"), "sql").find(|sql| sql.contains("GRANT USAGE")).unwrap();
    world.sql(&format!("{table} {usual} {grant} GRANT ALL ON visits TO my_app").replace("my_app", &role)).await;
    let mut app = PgConnection::connect(&url).await.unwrap();
    let mut run = async |sql: &'static str| sqlx::raw_sql(sql).execute(&mut app).await.unwrap().rows_affected();

    run(remind).await;
    let reminder = world.reaches("visit-812-reminder", "sent").await;
    world.reaches("visit-813-reminder", "sent").await;
    let tap = json!({"type": "button", "button": {"payload": "confirm", "text": "Confirm"}});
    post(&node, "main", &with(quoting("tap", reminder["wa_message_id"].as_str().unwrap()), tap)).await;
    assert_eq!((run(confirm).await, run(confirm).await), (1, 0));
    assert_eq!(world.rows("SELECT id FROM visits WHERE confirmed_at IS NOT NULL").await, [json!({"id": 812})]);
    assert_eq!(world.counts().await, json!({"sent": 2, "canceled": 1, "queued": 1}));
    let curl = blocks(guide, "sh").find(|block| block.starts_with("curl") && block.contains("events")).unwrap();
    assert!(run_curl(&node, curl).await.contains(r#""tag":"visit-812""#));
}
