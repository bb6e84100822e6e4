//! What an import says before it sends.

use chrono::{TimeDelta, Utc};
use serde_json::json;

use super::{fields, import, people, report};
use crate::support::{Finished, World, text, with};

#[track_caller]
pub(super) fn says(finished: &Finished, words: &[&str]) {
    for words in words {
        assert!(finished.stderr.contains(words), "{words:?} in {}", finished.stderr);
    }
}

/// So many hours from now, in UTC.
fn between(from: i64, to: i64) -> String {
    [from, to].map(|hours| (Utc::now() + TimeDelta::hours(hours)).format("%H:%M").to_string()).join("-")
}

#[tokio::test]
async fn those_who_had_the_template_under_another_name_are_counted_and_can_be_left_out() {
    let mut world = World::new().await;
    world.cloud("theirs").set("sessions.theirs.organization", "rival").migrate().await;
    for (session, batch, to, template) in [
        ("main", "Sale", "15551000000", "offer"),
        ("main", "Sale", "551187650001", "offer"),
        ("main", "Sale", "15551000001", "another"),
        ("main", "canceled", "15551000002", "offer"),
        ("theirs", "Sale", "15551000003", "offer"),
    ] {
        let body = json!({"to": format!("+{to}"), "type": "template", "template": {"name": template, "language": {"code": "en"}}});
        world
            .sql(&format!(
                "INSERT INTO wa_outbox.messages (session, batch, body) VALUES ('{session}', '{batch}', '{body}')"
            ))
            .await;
    }
    world.run(&["batch", "cancel", "canceled", "--org", "acme"]).await.success();
    let (list, options) = (people(4) + "+5511987650001,Ana\n", "--session main --template offer --language en");
    let dry = import(&world, &list, &format!("{options} --dry-run")).await;
    says(&dry, &["2 recipients of this list had this template", "in the batch \"Sale\"", "--skip-recent"]);
    assert_eq!(report(&dry)["verdict"]["tone"], "warn");

    let done = report(&import(&world, &list, &format!("{options} --skip-recent")).await);
    assert_eq!(fields(&done, "rows queued recent recentSkipped"), json!([5, 3, 0, 2]));
    let left_out =
        "SELECT array_agg(number ORDER BY number) AS rows FROM wa_outbox.skipped_rows WHERE reason = 'recent'";
    assert_eq!(world.rows(left_out).await, [json!({"rows": [2, 6]})]);
}

#[tokio::test]
async fn hours_through_the_night_are_refused_or_spelled_out_and_the_question_has_them() {
    let mut world = World::new().await;
    world.migrate().await;
    let refused = import(&world, &people(1), "--between 9-5 --zone UTC").await;
    says(&refused, &["through the night", "09:00-17:00"]);
    let options = "batch import list.csv --name sale --text Hi --between 22:00-06:00 --zone America/New_York --send-at 2035-01-10T23:00";
    let unasked = world.run(&options.split(' ').collect::<Vec<_>>()).await;
    let question = "queue 1 message, starting Wed 10 Jan 2035, 23:00 (America/New_York), only within 22:00-06:00 in America/New_York";
    says(&unasked, &["from 22:00 until 06:00 on the next day", question]);
    assert_eq!(world.counts().await, json!({}));

    world.run(&format!("{options} --yes").split(' ').collect::<Vec<_>>()).await.success();
    let start = world.rows("SELECT send_at = '2035-01-11T04:00Z' AS is_there FROM wa_outbox.messages").await;
    assert_eq!(start, [json!({"is_there": true})]);
}

#[tokio::test]
async fn other_hours_for_messages_that_already_wait_are_announced_and_asked_about() {
    let mut world = World::new().await;
    world.migrate().await;
    let (closed, open) = (between(2, 4), between(-1, 2));
    import(&world, &people(4), &format!("--between {closed} --zone UTC")).await.success();
    let same = import(&world, &people(5), &format!("--between {closed} --zone UTC --dry-run")).await;
    assert_eq!(report(&same)["verdict"]["offer"]["action"], "Send 1 message");
    let other = import(&world, &people(5), &format!("--between {open} --zone UTC --dry-run")).await;
    says(&other, &[&format!("hours change from {closed} in UTC"), "the 4 messages already waiting"]);
    assert_eq!(report(&other)["verdict"]["offer"]["action"], "Send 1 message, and change the batch's hours");

    std::fs::write(world.dir().join("same.csv"), people(4)).unwrap();
    let options = format!("batch import same.csv --name sale --text Hi --between {open} --zone UTC");
    says(&world.run(&options.split(' ').collect::<Vec<_>>()).await, &["add --yes to change the batch's hours"]);
    assert_eq!(world.rows("SELECT hours FROM wa_outbox.batches").await, [json!({"hours": closed})]);
}

#[tokio::test]
async fn what_would_not_go_as_meant_is_warned_of() {
    let mut world = World::new().await;
    world
        .set("sessions.main.waba_id", "77")
        .set("sessions.main.limits", json!([{"count": 1, "per": "1h"}]))
        .migrate()
        .await;
    let catalog = "INSERT INTO wa_outbox.catalogs (organization, account, read_at) VALUES ('acme', '77', now())
            ON CONFLICT (organization, account) DO UPDATE SET read_at = now();
        INSERT INTO wa_outbox.templates (organization, account, key, name, language, state, category, components) VALUES
            ('acme', '77', 'offers/en', 'offers', 'en', 'APPROVED', 'MARKETING', '[]'),
            ('acme', '77', 'shipped/en', 'shipped', 'en', 'APPROVED', 'UTILITY', '[]')";
    world.sql(catalog).await;
    // Washington, Toronto and London.
    let list = "Phone,Name,Zone\n+12025550100,a,UTC\n+14165550100,b,UTC\n+447700900100,c,UTC\n";
    let closed = between(2, 4);
    for (options, words) in [
        ("--template offers --language en".into(), "to numbers in the US, and the list has 1 such number."),
        ("--template ofers --language en".into(), "did you mean `offers`"),
        ("--template offers --language de".into(), "only in en"),
        ("--send-at 2020-01-01T10:00 --zone Asia/Tokyo".into(), "1 Jan 2020, 10:00 (Asia/Tokyo), is in the past"),
        (format!("--between {closed} --zone UTC --expires-at 1h"), "before the hours open"),
        (format!("--between {closed} --zone-column Zone --expires-at 1h"), "3 messages would expire before"),
        ("--expires-at 90m".into(), "before all of them can be sent"),
    ] {
        let dry = import(&world, list, &format!("{options} --dry-run")).await;
        says(&dry, &[words]);
        assert_eq!(report(&dry)["verdict"]["tone"], "warn", "{options}");
    }
    let sound = report(&import(&world, list, "--template shipped --language en --dry-run").await);
    assert_eq!(json!([sound["warnings"], sound["verdict"]["tone"]]), json!([[], "good"]));
}

#[tokio::test]
async fn a_refusal_tells_what_was_queued_before_and_every_mistake_can_be_saved() {
    let mut world = World::new().await;
    world.migrate().await;
    let list = people(2) + &"=1+1,Bad\n".repeat(1200);
    import(&world, &list, "--skip-invalid").await.success();
    let again = import(&world, &list, "--mistakes mistakes.csv").await;
    says(&again, &["nothing was queued beyond the 2 rows of an earlier import"]);
    let saved = std::fs::read_to_string(world.dir().join("mistakes.csv")).unwrap();
    assert!(saved.starts_with("\u{feff}row,column,cell,problem\r\n4,Phone,'=1+1,"), "{}", &saved[..100]);
    assert!(saved.lines().count() == 1201 && saved.contains("\n1203,Phone,"));
    says(&import(&world, &list, "--mistakes ./list.csv").await, &["is the list itself"]);
}

#[tokio::test]
async fn hours_that_begin_in_the_night_are_refused_as_ambiguous_or_warned_of() {
    let mut world = World::new().await;
    world.migrate().await;
    let check =
        async |hours: &str| import(&world, &people(1), &format!("--between {hours} --zone UTC --dry-run")).await;
    for hours in ["Mon-Fri,9-12,1-5", "9:00-12:00,1:00-5:00"] {
        let refused = check(hours).await;
        assert_eq!(refused.code, Some(2));
        says(&refused, &["Write 13:00-17:00 for the afternoon, or 01:00-05:00"]);
    }
    for hours in ["1-5", "9-12,01:00-05:00"] {
        let dry = report(&check(hours).await);
        assert_eq!(dry["warnings"], json!(["The hours begin in the night: from 01:00 until 05:00."]));
    }
    for hours in ["6-12,13-17", "Sat,Sun"] {
        assert_eq!(report(&check(hours).await)["warnings"], json!([]));
    }
}

#[tokio::test]
async fn a_link_that_is_not_percent_encoded_is_warned_of() {
    let mut world = World::new().await;
    world.migrate().await;
    let list = "Phone,Code\n+447700900100,a%20b/c?d=1\n+447700900101,a b&c/#?x\n+447700900102,Zoë\n+447700900103,5%\n";
    let dry = import(&world, list, "--template offer --language en --button-param Code --dry-run").await;
    says(&dry, &["must be percent-encoded", "3 such rows, from row 3 on"]);
}

#[tokio::test]
async fn what_is_typed_for_a_single_message_stays_text() {
    let mut world = World::new().await;
    let node = world.start().await;
    let draft = async |values: &str| {
        node.post(&format!("/api/v1/sessions/main/drafts?to=%2B447700900100&template=offer&language=en&{values}")).await
    };
    let typed = draft("params=%3D%7B%7Bx%7D%7D&buttonParams=%3Da%20b").await.expect(200);
    assert_eq!(typed["body"]["template"]["components"][0]["parameters"][0]["text"], "{{x}}");
    let warnings = typed["warnings"].to_string();
    assert!(warnings.contains("{{x}} is sent as it is written") && warnings.contains("percent-encoded"), "{warnings}");
    assert!(draft("params=Name").await.expect(400).to_string().contains("put = before a text"));
}

#[tokio::test]
async fn a_single_message_is_refused_for_an_option_that_a_send_would_refuse() {
    let mut world = World::new().await;
    let node = world.start().await;
    for (option, words) in [
        (r#""cancelOnReply":true"#, "needs a session with replies"),
        (r#""fallback":{"session":"nowhere"}"#, "is no session of this organization"),
    ] {
        let body = format!(r#"{{"type":"text","text":"Hi",{option}}}"#);
        let path = format!("/api/v1/sessions/main/drafts?to=%2B447700900100&body={body}");
        let refusal = node.post(&path).await.expect(400).to_string();
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[tokio::test]
async fn new_hours_that_would_send_at_night_or_not_at_all_are_warned_of() {
    let mut world = World::new().await;
    let node = world.start().await;
    let day = (Utc::now() + TimeDelta::days(3)).format("%Y-%m-%d");
    let times = json!({"batch": "sale", "sendAt": format!("{day}T10:00:00Z"), "expiresAt": format!("{day}T12:00:00Z")});
    let own_hours = json!({"hours": "09:00-13:00", "zone": "UTC"});
    node.enqueue(&with(with(text("hello"), times), own_hours), "one").await.expect(202);
    let warnings = async |between: &str| {
        let path = format!("/api/v1/batches/sale/hours?between={between}&zone=UTC&dry_run=true");
        let answer = node.post(&path).await.expect(200);
        assert_eq!(answer["between"], json!(null));
        let said = answer["warnings"].to_string();
        ["through the night", "expire before", "never meet"].map(|words| said.contains(words))
    };
    assert_eq!(warnings("11:00-18:00").await, [false, false, false]);
    assert_eq!(warnings("09:00-05:00").await, [true, false, false]);
    // They only begin in the night.
    assert_eq!(warnings("03:00-11:00").await, [false, false, false]);
    assert_eq!(warnings("12:30-18:00").await, [false, true, false]);
    assert_eq!(warnings("13:00-18:00").await, [false, true, true]);

    let changed = world.run(&["batch", "hours", "sale", "--between", "13:00-18:00", "--zone", "UTC"]).await;
    says(&changed, &["warning: Its messages expire before", "09:00-13:00 in UTC"]);
    assert_eq!(node.get("/api/v1/batches/sale").await.expect(200)["between"], "13:00-18:00");
}
