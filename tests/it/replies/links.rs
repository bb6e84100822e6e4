//! Each reply is stored once, finds the message that it answers, and ends the nudges.

use serde_json::{Value, json};

use super::{ADA, anonymous, links, listening, payloads, post, quoting, typed};
use crate::support::{Answer, Request, World, text, text_to, until, with};

#[tokio::test]
async fn a_reply_is_one_however_it_comes_and_stays_in_its_organization() {
    let mut world = listening().await;
    world.cloud("twin").set("sessions.twin.phone_number_id", "1000");
    world.cloud("theirs").set("sessions.theirs.organization", "globex").set("sessions.theirs.replies", true);
    let (node, other) = (world.start().await, world.start().await);
    let theirs = world.new_key("globex", "send,read").await;
    node.sending("twin", &with(text("a"), json!({"tag": "visit", "metadata": [1]})), "ours").reply().await.expect(200);
    world.insert("theirs", &text("b"), "theirs").await;
    world.reaches("theirs", "sent").await;

    let tap =
        with(quoting("tap", "wamid.1"), json!({"type": "button", "button": {"payload": "yes", "text": "Confirm"}}));
    tokio::join!(post(&node, "main", &tap), post(&other, "twin", &tap), post(&other, "main", &tap));
    let unreadable = with(typed("odd"), json!({"type": "location", "location": 7}));
    let all = [tap, quoting("foreign", "wamid.2"), unreadable, typed("plain")];
    node.webhook("main", json!({"messages": all})).await.expect(200);

    assert_eq!(
        links(&node, 4).await,
        json!([["Confirm", "ours"], ["foreign", null], [null, "ours"], ["plain", "ours"]])
    );
    let first = payloads(&node, "message.received").await.swap_remove(0);
    let id = world.message("ours").await["id"].take();
    let answered = json!({"outboxId": id, "idempotencyKey": "ours", "tag": "visit", "metadata": [1], "quoted": true});
    assert_eq!(json!([first["inReplyTo"], first["type"], first["buttonId"]]), json!([answered, "button", "yes"]));
    assert_eq!(node.metric("replies_total", &[]).await + other.metric("replies_total", &[]).await, 4.0);
    let list = node.anonymous(reqwest::Method::GET, "/api/v1/replies").bearer_auth(theirs).reply().await;
    assert_eq!(list.expect(200)["data"], json!([]));
}

#[tokio::test]
async fn without_a_quote_it_answers_what_its_writer_saw_last() {
    let mut world = listening().await;
    let node = world.start().await;
    post(&node, "main", &typed("first")).await;
    for key in ["scheduled", "older", "undelivered"] {
        node.send(&text(key), key).await.expect(200);
    }
    node.enqueue(&with(text("queued"), json!({"sendAt": "2999-01-01T00:00:00Z"})), "queued").await.expect(202);
    node.receipt(&world.provider.call(3).await, "failed").await.expect(200);
    world
        .sql("UPDATE wa_outbox.messages SET sent_at = now() - interval '2 hours' WHERE idempotency_key = 'older'")
        .await;
    post(&node, "main", &typed("now")).await;
    let an_hour_ago = (chrono::Utc::now().timestamp() - 3600).to_string();
    post(&node, "main", &with(typed("late"), json!({"timestamp": an_hour_ago}))).await;
    assert_eq!(links(&node, 3).await, json!([["first", null], ["now", "scheduled"], ["late", "older"]]));
}

#[tokio::test]
async fn replies_that_outrun_the_call_wait_for_it_in_order_and_through_a_kill() {
    let mut world = listening().await;
    world.set("worker.provider_timeout", "60s").set("worker.lease", "90s");
    let (node, api) = (world.start().await, world.start_with(&["--only", "api"]).await);
    let gate = world.provider.hold();
    world.insert("main", &text("reminder"), "reminder").await;
    let call = world.provider.call(1).await;
    for message in [quoting("yes", &call.wamid()), quoting("other", "wamid.unheard-of")] {
        post(&api, "main", &message).await;
    }
    post(&api, "main", &anonymous("US.7", quoting("hidden", &call.wamid()))).await;
    post(&api, "main", &with(typed("stranger"), json!({"from": "15550002222"}))).await;
    api.kill();
    assert_eq!(links(&node, 1).await, json!([["stranger", null]]));
    assert_eq!(world.rows("SELECT id FROM wa_outbox.replies").await.len(), 1);
    gate.release();
    let expected = json!([["stranger", null], ["yes", "reminder"], ["other", null], ["hidden", "reminder"]]);
    assert_eq!(links(&node, 4).await, expected);
}

#[tokio::test]
async fn a_person_is_found_under_every_name_that_the_provider_has_given() {
    let mut world = listening().await;
    world.provider.answer(|call| async move {
        let contacts = json!([{"input": "+15550005555", "wa_id": "15550005555", "user_id": "US.5"}]);
        let named = Answer::json(200, json!({"contacts": contacts, "messages": [{"id": call.wamid()}]}));
        if call.text() == "by answer" { named } else { call.accept() }
    });
    let node = world.start().await;
    let keys = ["by spelling", "by receipt", "by reply", "by quote", "by answer"];
    for (key, to) in
        keys.into_iter().zip(["+5511988887777", "+15550002222", "+15550003333", "+15550004444", "+15550005555"])
    {
        node.send(&text_to(to, key), key).await.expect(200);
    }
    let receipt = with(world.provider.call(2).await.receipt("delivered"), json!({"recipient_user_id": "US.2"}));
    node.webhook("main", json!({"statuses": [receipt]})).await.expect(200);
    post(&node, "main", &with(typed("both"), json!({"from": "15550003333", "from_user_id": "US.3"}))).await;
    post(&node, "main", &anonymous("US.4", quoting("quote", "wamid.4"))).await;

    post(&node, "main", &with(typed("1"), json!({"from": "551188887777"}))).await;
    for number in 2..=6 {
        post(&node, "main", &anonymous(&format!("US.{number}"), typed(&number.to_string()))).await;
    }
    let found: Vec<_> = links(&node, 8).await.as_array().unwrap()[2..].iter().map(|link| link[1].clone()).collect();
    assert_eq!(json!(found), json!([keys[0], keys[1], keys[2], keys[3], keys[4], null]));
    assert_eq!(node.get("/api/v1/replies?from=%2B15550003333").await.expect(200)["data"].as_array().unwrap().len(), 2);
}

fn nudge(to: &str) -> Value {
    with(text_to(to, "nudge"), json!({"cancelOnReply": true}))
}

#[tokio::test]
async fn a_reply_ends_only_the_nudges_that_were_queued_before_it_was_written() {
    let mut world = listening().await;
    let node = world.cloud("second").set("sessions.second.replies", true).start().await;
    for session in ["main", "second"] {
        node.post(&format!("/api/v1/sessions/{session}/pause")).await.expect(200);
    }
    for (key, body) in
        [("ended", nudge(ADA)), ("locked", nudge(ADA)), ("plain", text("plain")), ("late", nudge("+15550002222"))]
    {
        node.enqueue(&body, key).await.expect(202);
    }
    node.sending("second", &nudge(ADA), "other number").query(&[("async", "true")]).reply().await.expect(202);
    let mut app = world.pool.begin().await.unwrap();
    sqlx::query("SELECT FROM wa_outbox.messages WHERE idempotency_key = 'locked' FOR UPDATE")
        .execute(&mut *app)
        .await
        .unwrap();

    let reply = typed("yes");
    post(&node, "main", &reply).await;
    assert_eq!(world.message("ended").await["status"], "canceled");
    post(&node, "main", &with(typed("old"), json!({"from": "15550002222", "timestamp": "1700000000"}))).await;
    node.enqueue(&nudge(ADA), "after").await.expect(202);
    post(&node, "main", &reply).await;
    app.commit().await.unwrap();
    for session in ["main", "second"] {
        node.post(&format!("/api/v1/sessions/{session}/resume")).await.expect(200);
    }
    assert_eq!(world.settled().await, json!({"sent": 4, "canceled": 2}));
    assert_eq!(world.message("locked").await["status"], "canceled");
}

#[tokio::test]
async fn without_the_setting_only_the_raw_event_is_stored() {
    let mut world = World::new().await;
    let node = world.start().await;
    post(&node, "main", &with(typed("hello"), json!({"from_user_id": "US.1"}))).await;
    assert_eq!((node.events().await.len(), payloads(&node, "provider.event").await.len()), (1, 1));
    assert!(world.rows("SELECT id FROM wa_outbox.received UNION SELECT id FROM wa_outbox.aliases").await.is_empty());
}

#[tokio::test]
async fn plans_that_were_made_for_empty_tables_read_no_index_whole() {
    const ROWS: u32 = 5000;
    let mut world = listening().await;
    world.migrate().await;
    let tables = ["messages", "events", "received", "aliases"];
    for table in tables {
        world
            .sql(&format!("ALTER TABLE wa_outbox.{table} SET (autovacuum_enabled = false); ANALYZE wa_outbox.{table}"))
            .await;
    }
    let node = world.start_with(&["--only", "api"]).await;
    let live_a_little = async |round: &str| {
        node.send(&text("hello"), round).await.expect(200);
        for message in [typed(round), quoting(&format!("{round} quote"), "wamid.unheard-of")] {
            post(&node, "main", &with(message, json!({"from_user_id": "US.1"}))).await;
        }
        let chat = format!("sessions/main/chats/+{ADA}");
        for path in
            ["replies?limit=5", "replies?limit=5&session=main", "replies?from=US.1", &chat, &format!("{chat}/thread")]
        {
            node.get(&format!("/api/v1/{path}")).await.expect(200);
        }
    };
    live_a_little("empty").await;
    let fill = format!(
        "INSERT INTO wa_outbox.received (id, received_at, written_at, session_id, session, organization, digest,
            wa_message_id, chat_jid, names, type)
        SELECT wa_outbox.id_at(now()), now(), now(), (SELECT id FROM wa_outbox.sessions), 'main', 'acme', n::text::bytea, n,
            n || '@lid', ARRAY[n || '@lid'], 'text'
        FROM generate_series(1, {ROWS}) n;
        INSERT INTO wa_outbox.aliases (name, organization, other) SELECT chat_jid, 'acme', 'US.' || id FROM wa_outbox.received
        WHERE sender IS NULL;
        INSERT INTO wa_outbox.events (organization, session_id, message_id, published, status, lookup)
        SELECT 'other', 0, gen_random_uuid(), true, 'sent', n FROM generate_series(1, {ROWS}) n"
    );
    world.sql(&fill).await;
    world.fill("main", ROWS, ROWS).await;
    live_a_little("full").await;

    // A connection reports its reads as it ends.
    node.kill();
    let open = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND application_name ~ 'wa-outbox'";
    until("the server's connections to end", async || world.rows(open).await.is_empty()).await;
    let read = "SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes WHERE relname <> 'sessions'";
    assert!(
        !world.rows(&format!("{read} AND indexrelname = 'received_by_chat' AND idx_tup_read > 0")).await.is_empty()
    );
    assert_eq!(world.rows(&format!("{read} AND idx_tup_read >= {ROWS}")).await, [] as [Value; 0]);
}
