//! The code of `docs/rust.md`, and of the guides to reminders and to testing an app.

#[allow(dead_code, reason = "its `main`")]
#[path = "../../../examples/reminders.rs"]
mod reminders;

use std::time::Duration;

use chrono::{TimeDelta, Utc};
use serde_json::json;
use sqlx::PgPool;
use uuid::Uuid;
use wa_outbox::body::{Body, Template, Text};
use wa_outbox::{Delivery, Fallback, Message, Priority, Status, Workers, WorkersError, testing};

use self::reminders::{book, call_off, reschedule};
use super::pool_of_an_app;
use crate::{
    manual::{blocks, run_curl},
    support::{World, text_to, until},
};

const REMINDERS: &str = include_str!("../../../docs/guides/rescheduling.md");
const TESTING: &str = include_str!("../../../docs/guides/testing-an-app.md");

#[test]
fn the_pages_show_the_code_that_runs_here() {
    let code = [
        include_str!("manual.rs"),
        include_str!("../../../examples/reminders.rs"),
        include_str!("../../../examples/events.rs"),
    ]
    .concat();
    for page in [include_str!("../../../docs/rust.md"), REMINDERS, TESTING] {
        let parts: Vec<_> = blocks(page, "rust").flat_map(|block| block.split("\n\n")).collect();
        assert!(!parts.is_empty());
        parts.iter().for_each(|part| assert!(code.contains(part), "{part}"));
    }
}

async fn ship(pool: &PgPool, order: i64, phone: &str) -> wa_outbox::Result<Uuid> {
    let body = Body::new(phone, Template::new("shipped", "en_US").param(order))?;
    let message = Message::typed("main", body).idempotency_key(format!("order-{order}-shipped"));

    let mut transaction = pool.begin().await?;
    sqlx::query("UPDATE orders SET shipped = true WHERE id = $1").bind(order).execute(&mut *transaction).await?;
    let enqueued = wa_outbox::enqueue(&mut *transaction, &message).await?;
    transaction.commit().await?;
    Ok(enqueued.id)
}

fn login_code(phone: &str, code: u32) -> Result<Message, wa_outbox::Invalid> {
    let body = Body::new(phone, Template::new("login", "en_US").param(code).url_button(0, code))?;
    let sms = Fallback::new(Text::new(format!("Your code is {code}")))?.via("sms").after(Duration::from_secs(30));
    let message = Message::typed("main", body).priority(Priority::High).fallback(sms);
    message.check()?;
    Ok(message)
}

async fn has_arrived(pool: &PgPool, id: Uuid) -> wa_outbox::Result<bool> {
    let progress = wa_outbox::status(pool, id).await?;
    Ok(progress.is_some_and(|progress| progress.delivery >= Some(Delivery::Delivered)))
}

async fn send_until(settings: &str, shutdown: impl Future) -> Result<(), WorkersError> {
    let workers = Workers::from_file(settings).serve_http().start().await?;
    workers.run_until(shutdown).await
}

#[tokio::test]
async fn the_librarys_page_sends_through_the_simulator_in_the_apps_process() {
    let mut world = World::new().await;
    let simulator: toml::Table = blocks(TESTING, "toml").next().unwrap().parse().unwrap();
    for session in ["sessions.main", "sessions.sms"] {
        world.set(session, &simulator["sessions"]["main"]);
    }
    world.set("http.listen", "127.0.0.1:0").migrate().await;
    world.sql("CREATE TABLE orders (id bigint, shipped boolean)").await;
    let pool = &world.pool;
    assert!(
        matches!(ship(pool, 1, "0151 234").await, Err(wa_outbox::Error::Invalid(mistake)) if mistake.field == "to")
    );
    let shipped = ship(pool, 1, "+15550001111").await.unwrap();
    let code = wa_outbox::enqueue(pool, &login_code("+15550002222", 481_516).unwrap()).await.unwrap().id;
    let arrive = async {
        for id in [shipped, code] {
            until("a receipt", async || has_arrived(pool, id).await.unwrap()).await;
        }
    };
    send_until(world.config().to_str().unwrap(), arrive).await.unwrap();
    assert_eq!(world.counts().await, json!({"sent": 2}));
}

async fn prepare(database_url: &str) {
    let settings = r#"sessions.clinic.provider = "simulator""#;
    Workers::from_toml(settings).database_url(database_url).migrate().await.unwrap();
}

async fn a_moved_appointment_has_one_reminder(pool: PgPool) {
    let next_week = Utc::now() + TimeDelta::weeks(1);
    book(&pool, 812, "+15550001111", next_week).await.unwrap();
    reschedule(&pool, 812, "2100-03-04T09:30:00Z".parse().unwrap()).await.unwrap();

    let reminder = testing::queued().to("+1 555 000 1111").one(&pool).await;
    assert_eq!((reminder.template(), reminder.params()), (Some("reminder"), vec!["2100-03-04 09:30 UTC"]));

    call_off(&pool, 812).await.unwrap();
    assert_eq!(testing::queued().tag("appointment-812").all(&pool).await, []);
}

#[tokio::test]
async fn the_guides_test_passes_under_the_documented_grants() {
    let mut world = World::new().await;
    prepare(&world.database.url).await;
    let app = pool_of_an_app(&mut world).await;
    sqlx::query(reminders::TABLE).execute(&app).await.unwrap();
    a_moved_appointment_has_one_reminder(app).await;
}

#[tokio::test]
async fn the_example_cancels_three_reminders_and_sends_one() {
    let world = World::new().await;
    let reminders = reminders::run(&world.database.url, 1).await.unwrap();
    let found: Vec<_> = reminders.iter().map(|one| (one.idempotency_key.as_deref().unwrap(), one.status)).collect();
    let canceled = ["appointment-1-v1", "appointment-1-v2", "appointment-1-v3"].map(|key| (key, Status::Canceled));
    assert_eq!(found, [&canceled[..], &[("appointment-2-v1", Status::Sent)]].concat());
}

#[tokio::test]
async fn the_guides_sql_leaves_one_reminder_after_each_step_and_none_at_the_end() {
    let mut world = World::new().await;
    let _node = world.start().await;
    let app = pool_of_an_app(&mut world).await;
    let mut after_each_step = Vec::new();
    for step in blocks(REMINDERS, "sql") {
        sqlx::raw_sql(step).execute(&app).await.unwrap();
        let queued = testing::queued().all(&app).await;
        let describe =
            |one: &testing::Stored| format!("{} {}", one.idempotency_key.as_deref().unwrap(), one.params()[0]);
        after_each_step.push(queued.iter().map(describe).collect::<Vec<_>>().join(", "));
    }
    let expected = [
        "",
        "",
        "appointment-812-v1 2100-03-01 09:30 UTC",
        "appointment-812-v2 2100-03-04 14:00 UTC",
        "appointment-812-v3 2100-03-01 09:30 UTC",
        "",
    ];
    assert_eq!(after_each_step, expected);
    assert_eq!((world.counts().await, world.provider.count()), (json!({"canceled": 3}), 0));
}

#[tokio::test]
async fn the_guides_staging_session_checks_a_body_and_reaches_only_its_testers() {
    let mut world = World::new().await;
    let staging: toml::Table = blocks(TESTING, "toml").nth(1).unwrap().parse().unwrap();
    let node = world.set("sessions.main.only_to", &staging["sessions"]["main"]["only_to"]).start().await;
    let curl = blocks(TESTING, "sh").find(|block| block.starts_with("curl")).unwrap();
    assert_eq!(run_curl(&node, curl).await, r#"{"valid":true}"#);
    assert_eq!(world.counts().await, json!({}));
    for to in ["+15550001111", "+15550003333"] {
        world.insert("main", &text_to(to, to), to).await;
    }
    assert_eq!(world.reaches("+15550003333", "failed").await["error_code"], "not_allowed");
    world.settled().await;
    assert_eq!(world.provider.accepted(), ["+15550001111"]);
}
