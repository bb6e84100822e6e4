//! The crate, as a Rust app uses it.

mod bodies;
mod embedded;
mod events;
mod manual;

use std::time::{Duration, SystemTime};

use serde_json::json;
use sqlx::PgPool;
use wa_outbox::{
    By, Delivery, Error, Fallback, Message, Priority, Purpose, Status, body::Text, cancel, enqueue, enqueue_many, find,
    status, testing,
};

use crate::support::{Answer, World, text, text_to, until};

/// The URL of a role that has the manual's grants, and may create tables.
pub async fn role_of_an_app(world: &mut World) -> String {
    let (role, url) = world.database.new_role().await;
    for grants in include_str!("../../../docs/sql.md").split("```").filter(|block| block.starts_with("sql\nGRANT")) {
        world.sql(&grants[3..].replace("my_app", &role)).await;
    }
    world.sql(&format!("GRANT CREATE ON SCHEMA public TO {role}")).await;
    url
}

async fn pool_of_an_app(world: &mut World) -> PgPool {
    PgPool::connect(&role_of_an_app(world).await).await.unwrap()
}

#[tokio::test]
async fn a_commit_sends_a_rollback_does_not_and_a_key_replays() {
    let mut world = World::new().await;
    let _node = world.start().await;
    let message = |words| Message::new("main", text(words)).idempotency_key("order-1");

    let mut transaction = world.pool.begin().await.unwrap();
    enqueue(&mut *transaction, &message("rolled back")).await.unwrap();
    transaction.rollback().await.unwrap();

    let mut transaction = world.pool.begin().await.unwrap();
    let first = enqueue(&mut *transaction, &message("committed")).await.unwrap();
    assert_eq!((first.status, first.replayed, first.mismatch), (Status::Queued, false, false));
    assert_eq!(world.counts().await, json!({}));
    transaction.commit().await.unwrap();
    assert_eq!(world.reaches("order-1", "sent").await["id"], first.id.to_string());

    for (words, mismatch) in [("committed", false), ("other", true)] {
        let again = enqueue(&world.pool, &message(words)).await.unwrap();
        assert_eq!((again.id, again.status, again.replayed, again.mismatch), (first.id, Status::Sent, true, mismatch));
    }
    assert_eq!(world.provider.accepted(), ["committed"]);
}

#[tokio::test]
async fn options_reach_their_columns() {
    let mut world = World::new().await;
    world.migrate().await;
    let at = |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
    let message = Message::new("main", text("a")).priority(Priority::Low).metadata(json!({"order": 1}));
    let message = message.batch("sale").purpose(Purpose::Transactional);
    let (message, pool) = (message.send_at(at(4_000_000_000)).expires_at(at(4_000_000_060)), world.pool.clone());
    // Spawned, since apps need the future to be `Send`.
    tokio::spawn(async move { enqueue(&pool, &message).await }).await.unwrap().unwrap();
    let query = "SELECT priority, metadata, batch, purpose, extract(epoch FROM send_at)::bigint AS send_at,
                     (expires_at - send_at)::text AS lasts FROM wa_outbox.messages";
    let expected = json!({
        "priority": "low", "metadata": {"order": 1}, "batch": "sale", "purpose": "transactional",
        "send_at": 4_000_000_000_u64, "lasts": "00:01:00",
    });
    assert_eq!(world.rows(query).await, [expected]);
}

#[tokio::test]
async fn an_unknown_session_is_an_error_and_a_bad_body_fails_only_its_message() {
    let mut world = World::new().await;
    let _node = world.start().await;
    let error = enqueue(&world.pool, &Message::new("absent", text("a"))).await.unwrap_err();
    assert!(error.to_string().contains("unknown session"), "{error}");
    let bad = Message::new("main", json!({"to": "nobody"})).idempotency_key("bad");
    enqueue(&world.pool, &bad).await.unwrap();
    assert_eq!(world.reaches("bad", "failed").await["error_code"], "validation_error");
    assert_eq!(enqueue(&world.pool, &bad).await.unwrap().status, Status::Failed);
}

#[tokio::test]
async fn the_later_options_reach_their_columns_under_the_documented_grants() {
    let mut world = World::new().await;
    world.cloud("sms").set("sessions.main.replies", true).migrate().await;
    let app = pool_of_an_app(&mut world).await;
    let traceparent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";
    let last = Fallback::new(Text::new("b")).unwrap().after_even_if_sent(Duration::from_millis(1500));
    let fallback = Fallback::same_body_via("sms").after(Duration::from_secs(30)).then(last);
    let message = Message::new("main", text("a")).idempotency_key("k").tag("visit").traceparent(traceparent);
    let message = message.cancel_on_reply().fallback(fallback).hours("Mon-Fri 09:00-18:00", "Europe/Berlin");
    message.check().unwrap();
    enqueue(&app, &message).await.unwrap();
    let query = "SELECT tag, traceparent, cancel_on_reply, fallback, hours, zone, error_code FROM wa_outbox.messages";
    let last = json!({"body": {"type": "text", "text": "b"}, "after": "1500ms", "evenIfSent": true});
    let expected = json!({
        "tag": "visit", "traceparent": traceparent, "cancel_on_reply": true, "hours": "Mon-Fri 09:00-18:00",
        "zone": "Europe/Berlin", "error_code": null,
        "fallback": {"session": "sms", "after": "30s", "body": {"fallback": last}},
    });
    assert_eq!(world.rows(query).await, [expected]);
}

#[tokio::test]
async fn many_keep_their_order_and_are_stored_together_or_not_at_all() {
    let mut world = World::new().await;
    let _node = world.start().await;
    let message = |words: &str, key: &str| Message::new("main", text(words)).idempotency_key(key);
    let words: Vec<_> = (0..30).map(|number| number.to_string()).collect();
    let mut messages: Vec<_> = words.iter().map(|words| message(words, words)).collect();
    messages.extend([message("3", "3"), message("other", "4").batch("sale")]);

    let with_a_stranger = [messages[0].clone(), Message::new("absent", text("a"))];
    assert!(matches!(enqueue_many(&world.pool, &with_a_stranger).await, Err(Error::UnknownSession(_))));
    assert_eq!(enqueue_many(&world.pool, &[]).await.unwrap(), []);
    assert_eq!(world.counts().await, json!({}));

    let pool = world.pool.clone();
    let stored = tokio::spawn(async move { enqueue_many(&pool, &messages).await }).await.unwrap().unwrap();
    let replays: Vec<_> = stored.iter().filter(|one| one.replayed).map(|one| (one.id, one.mismatch)).collect();
    assert_eq!((stored.len(), replays), (32, vec![(stored[3].id, false), (stored[4].id, true)]));
    assert_eq!((world.settled().await, world.provider.accepted()), (json!({"sent": 30}), words));
}

#[tokio::test]
async fn an_app_cancels_and_looks_up_by_tag_key_and_id() {
    let mut world = World::new().await;
    world.cloud("theirs").set("sessions.theirs.organization", "globex").migrate().await;
    let app = pool_of_an_app(&mut world).await;
    let message = |session, key: &str, tag| Message::new(session, text(key)).idempotency_key(key).tag(tag);
    let messages = [("a", "visit"), ("b", "visit"), ("c", "other"), ("d", "other"), ("kept", "other")];
    let ours = enqueue_many(&app, &messages.map(|(key, tag)| message("main", key, tag))).await.unwrap();
    let theirs = enqueue(&app, &message("theirs", "a", "visit")).await.unwrap();

    let mut transaction = app.begin().await.unwrap();
    assert_eq!(cancel(&mut *transaction, "main", By::Tag("other")).await.unwrap().len(), 3);
    transaction.rollback().await.unwrap();
    for (by, meant) in
        [(By::Tag("visit"), 0..2), (By::Key("c"), 2..3), (By::Id(ours[3].id), 3..4), (By::Id(theirs.id), 0..0)]
    {
        let mut canceled: Vec<_> = cancel(&app, "main", by).await.unwrap();
        canceled.sort_by_key(|one| ours.iter().position(|stored| stored.id == one.id));
        let expected: Vec<_> = ours[meant].iter().map(|one| (one.id, Status::Canceled, true)).collect();
        assert_eq!(canceled.iter().map(|one| (one.id, one.status, one.canceled)).collect::<Vec<_>>(), expected);
        let found = find(&app, "main", by).await.unwrap();
        assert_eq!(found.iter().map(|one| (one.id, one.status, true)).collect::<Vec<_>>(), expected);
    }
    assert_eq!(testing::queued().session("main").one(&app).await.text(), Some("kept"));
    assert_eq!(status(&app, theirs.id).await.unwrap().unwrap().status, Status::Queued);
    assert_eq!(status(&app, uuid::Uuid::nil()).await.unwrap(), None);
}

#[tokio::test]
async fn a_status_leads_from_a_refusal_to_its_delivered_fallback() {
    let mut world = World::new().await;
    world
        .provider
        .answer(|call| async move { if call.number == 1 { Answer::refuse(400, 131_026) } else { call.accept() } });
    let node = world.start().await;
    let message = Message::new("main", text("a")).fallback(Fallback::new(Text::new("b")).unwrap());
    let id = enqueue(&world.pool, &message.metadata(json!({"order": 1}))).await.unwrap().id;
    node.receipt(&world.provider.call(2).await, "read").await;

    let look = async |id| status(&world.pool, id).await.unwrap().unwrap();
    let refused = look(id).await;
    assert_eq!(
        (refused.status, refused.attempts, refused.provider_code.as_deref()),
        (Status::Failed, 1, Some("131026"))
    );
    let is_read =
        async || Some(look(refused.fallback_id.unwrap()).await).filter(|one| one.delivery == Some(Delivery::Read));
    let fallback = until("the receipt", is_read).await;
    assert_eq!((fallback.fallback_of, fallback.metadata), (Some(id), Some(json!({"order": 1}))));
    assert_eq!(world.provider.accepted(), ["b"]);
}

#[tokio::test]
async fn errors_tell_their_causes_apart() {
    let mut world = World::new().await;
    let cause = async |pool: &PgPool, message: Message| Error::from(enqueue(pool, &message).await.unwrap_err());
    let sound = Message::new("main", text("a"));
    assert!(matches!(cause(&world.pool, sound.clone()).await, Error::NotMigrated(_)));
    assert!(matches!(status(&world.pool, uuid::Uuid::nil()).await, Err(Error::NotMigrated(_))));
    world.migrate().await;
    assert!(matches!(cause(&world.pool, Message::new("absent", text("a"))).await, Error::UnknownSession(_)));
    assert!(matches!(cancel(&world.pool, "absent", By::Tag("a")).await, Err(Error::UnknownSession(_))));
    for refused in [Message::new("main", json!([])), sound.clone().idempotency_key("k".repeat(256))] {
        assert!(matches!(cause(&world.pool, refused).await, Error::Refused(_)));
    }
    assert!(matches!(enqueue_many(&world.pool, &[Message::new("main", text("\0"))]).await, Err(Error::Refused(_))));

    let (role, url) = world.database.new_role().await;
    world.sql(&format!("GRANT USAGE ON SCHEMA wa_outbox TO {role}")).await;
    let app = PgPool::connect(&url).await.unwrap();
    assert!(matches!(cause(&app, sound).await, Error::NotGranted(_)));
    assert!(matches!(cancel(&app, "main", By::Tag("a")).await, Err(Error::NotGranted(_))));
    let of_the_app = sqlx::query("SELECT FROM its_own_table").execute(&app).await.unwrap_err();
    assert!(matches!(of_the_app.into(), Error::Database(_)));
}

#[tokio::test]
async fn the_test_helper_sees_an_open_transaction_and_fails_on_a_message_that_could_not_be_sent() {
    let mut world = World::new().await;
    world.migrate().await;
    let app = pool_of_an_app(&mut world).await;
    let mut transaction = app.begin().await.unwrap();
    let messages =
        [("+15550001111", "a"), ("1 555 000 2222", "b")].map(|(to, words)| Message::new("main", text_to(to, words)));
    enqueue_many(&mut *transaction, &messages).await.unwrap();
    assert_eq!(testing::queued().to("+15550002222").one(&mut *transaction).await.text(), Some("b"));
    assert_eq!(testing::messages().all(&app).await, []);
    transaction.commit().await.unwrap();

    let bad =
        [Message::new("main", text(" ")).tag("body"), Message::new("main", text("c")).idempotency_key("").tag("key")];
    enqueue_many(&app, &bad).await.unwrap();
    for (search, words) in [
        (testing::queued().tag("body"), "text: must not be empty"),
        (testing::queued().tag("key"), "idempotency_key: must not be empty"),
        (testing::queued().tag("none"), "but found 0"),
    ] {
        let app = app.clone();
        let panic = tokio::spawn(async move { search.one(&app).await }).await.unwrap_err().into_panic();
        assert!(panic.downcast_ref::<String>().unwrap().contains(words), "{words}");
    }
}
