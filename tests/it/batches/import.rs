//! `batch import`.

use std::{fs, io::Write, process::Stdio};

use serde_json::{Value, json};

use super::{fields, import, people, report};
use crate::support::{World, until};

const COUNTS: &str = "rows queued replayed duplicates suppressed";

async fn bodies(world: &World) -> Vec<Value> {
    world.rows("SELECT body FROM wa_outbox.messages ORDER BY id").await.iter().map(|row| row["body"].clone()).collect()
}

#[tokio::test]
async fn a_list_is_previewed_and_queued_once_however_it_is_sorted_or_lengthened() {
    let mut world = World::new().await;
    world.migrate().await;
    let list = "Phone,Name\n+12025550100,Zoë\n+12025550101,{{Phone}}\n+1 202 555 0100,Zoë\n+12025550101,Other\n";
    let dry = import(&world, list, "--dry-run").await;
    assert_eq!(fields(&report(&dry), COUNTS), json!([4, 2, 0, 2, 0]));
    for shown in ["Row 2, to +12025550100", "Hi Zoë", "Row 5 differs from row 3"] {
        assert!(dry.stderr.contains(shown), "{dry:?}");
    }
    let unasked = world.run(&["batch", "import", "list.csv", "--name", "sale", "--text", "Hi"]).await;
    assert!(unasked.code == Some(2) && unasked.stderr.contains("--yes"), "{unasked:?}");
    assert_eq!(world.counts().await, json!({}));

    assert_eq!(fields(&report(&import(&world, list, "").await), "queued dryRun"), json!([2, false]));
    let later = "name;mobile\nNew;202 555 0102\nChanged;(202) 555-0101\nZoë;2025550100\n";
    let again = report(&import(&world, later, "--country us").await);
    assert_eq!(fields(&again, COUNTS), json!([3, 1, 2, 0, 0]));
    assert_eq!(again["conflicts"], json!([{"row": 3, "firstRow": null}]));
    let sent: Vec<_> = bodies(&world).await.iter().map(|body| fields(body, "to text")).collect();
    assert_eq!(
        json!(sent),
        json!([["+12025550100", "Hi Zoë"], ["+12025550101", "Hi {{Phone}}"], ["+12025550102", "Hi New"]])
    );
    let options =
        world.rows("SELECT DISTINCT batch, priority, idempotency_key ~ '555' AS tells FROM wa_outbox.messages").await;
    assert_eq!(options, [json!({"batch": "sale", "priority": "low", "tells": false})]);
}

#[tokio::test]
async fn one_invalid_row_queues_nothing_unless_such_rows_are_skipped() {
    let mut world = World::new().await;
    world.migrate().await;
    let list = "Offers\n\nMobile,Name\n2025550100,a\n1.20256E+10,b\n2025550102,\n2025550103,\"c\nd\"\n2025550104,#N/A\n2025550105,e,f\n";
    let options = "--template sale --language en-US --param name --country US";
    let refused = import(&world, list, options).await;
    let invalid: Vec<_> =
        report(&refused)["invalid"].as_array().unwrap().iter().map(|it| fields(it, "row column")).collect();
    assert_eq!(json!(invalid), json!([[5, "Mobile"], [6, "Name"], [7, "Name"], [8, "Name"], [9, ""]]));
    assert_eq!((refused.code, &report(&refused)["queued"], world.counts().await), (Some(2), &json!(0), json!({})));
    assert!(refused.stderr.contains("Row 5: Mobile \"1.20256E+10\" was rounded"), "{refused:?}");

    import(&world, list, &format!("{options} --skip-invalid")).await.success();
    let components = json!([{"type": "body", "parameters": [{"type": "text", "text": "a"}]}]);
    let template = json!({"name": "sale", "language": {"code": "en_US"}, "components": components});
    assert_eq!(bodies(&world).await, [json!({"to": "+12025550100", "type": "template", "template": template})]);
}

#[tokio::test]
async fn a_mistake_in_the_options_is_named_once() {
    let mut world = World::new().await;
    world.migrate().await;
    for (options, cause) in [
        ("--template sale --param Name", "--language: is required"),
        ("--template sale --language en --param Nmae", "did you mean `Name`"),
        ("--country Narnia", "--country"),
        ("--between 9-20", "--zone"),
        ("--expires-at 2020-01-01T00:00:00Z", "--expires-at"),
        (r#"--body {"type":"poll","name":"{{Name}}"}"#, "options"),
    ] {
        let refused = import(&world, &people(2), options).await;
        assert!(refused.code == Some(2) && refused.stdout.is_empty() && refused.stderr.contains(cause), "{refused:?}");
    }
}

#[tokio::test]
async fn a_known_template_is_shown_in_its_own_words_and_its_parameters_are_counted() {
    let mut world = World::new().await;
    world
        .set("sessions.main.waba_id", "77")
        .set("sessions.main.limits", json!([{"count": 1, "per": "1m"}]))
        .migrate()
        .await;
    let catalog = r#"INSERT INTO wa_outbox.templates (organization, account, key, name, language, state, components)
        VALUES ('acme', '77', 'sale/en', 'sale', 'en', 'APPROVED', '[{"type": "BODY", "text": "Dear {{1}}!"}]')"#;
    world.sql(catalog).await;
    let dry = report(&import(&world, &people(3), "--template sale --language en --param Name --dry-run").await);
    assert_eq!(
        json!([dry["preview"][0]["text"], dry["estimate"]["seconds"], dry["warnings"]]),
        json!(["Dear P0!", 120.0, []])
    );
    let refused = import(&world, &people(3), "--template sale --language en").await;
    assert!(refused.code == Some(2) && refused.stderr.contains("takes 1 parameter, not 0"), "{refused:?}");
}

#[tokio::test]
async fn those_who_opted_out_of_marketing_get_only_a_transactional_batch() {
    let mut world = World::new().await;
    world.migrate().await;
    world.run(&["suppress", "add", "+15551000001", "--scope", "marketing"]).await.success();
    assert_eq!(fields(&report(&import(&world, &people(3), "").await), COUNTS), json!([3, 2, 0, 0, 1]));
    assert_eq!(
        fields(&report(&import(&world, &people(3), "--purpose transactional").await), COUNTS),
        json!([3, 1, 2, 0, 0])
    );
}

#[tokio::test]
async fn json_lines_from_a_pipe_fill_a_body_and_a_key_column_tells_rows_apart() {
    let mut world = World::new().await;
    world.migrate().await;
    let body =
        json!({"to": "{{Customer}}", "type": "text", "text": "{{Order}}: {{Sum}}", "metadata": {"order": "{{Order}}"}});
    fs::write(world.dir().join("body.json"), body.to_string()).unwrap();
    let mut command = world.bare_command();
    command.arg("--config").arg(world.config()).args("batch import - --name sale --body body.json".split(' '));
    let command = command.args(["--key-column", "order", "--international", "--yes"]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let lines = r#"{"customer": 4915112345678, "order": "\",\"to\":\"x", "sum": 19.90}
        {"customer": 4915112345678, "order": 2, "sum": 5}"#;
    child.stdin.take().unwrap().write_all(lines.as_bytes()).unwrap();
    assert!(until("the import", async || child.try_wait().unwrap()).await.success());
    let sent: Vec<_> = bodies(&world).await.iter().map(|body| fields(body, "to text")).collect();
    assert_eq!(json!(sent), json!([["+4915112345678", "\",\"to\":\"x: 19.90"], ["+4915112345678", "2: 5"]]));
    let by_recipient = import(&world, &people(1), "--dry-run").await;
    assert!(by_recipient.stderr.contains("told apart by the column \"order\""), "{by_recipient:?}");
}

#[tokio::test]
async fn one_recipients_rows_keep_their_order_in_a_long_list() {
    let mut world = World::new().await;
    world.migrate().await;
    // The first 1,000 rows have recipients of their own, so that they may be queued side by side.
    let row = |at: u64| format!("+{},{at}\n", 15_551_000_000 + if at < 1000 { at } else { at % 7 });
    import(&world, &format!("Phone,Name\n{}", (0..3000).map(row).collect::<String>()), "--key-column Name")
        .await
        .success();
    let passed = "SELECT place FROM (
            SELECT substr(body->>'text', 4)::int AS place,
                lag(substr(body->>'text', 4)::int) OVER (PARTITION BY chat_jid ORDER BY since, seq) AS before
            FROM wa_outbox.messages JOIN (SELECT message_id AS id, since, seq FROM wa_outbox.queue) q USING (id)) in_line
        WHERE place < before";
    assert_eq!((world.counts().await, world.rows(passed).await), (json!({"queued": 3000}), vec![]));
}

/// An import of 3,000 rows that cannot get past its row 1,200 while the transaction is open.
async fn stuck_import(world: &World) -> (sqlx::PgTransaction<'static>, tokio::process::Child) {
    import(world, "Phone,Name\n+15551001200,P1200", "").await.success();
    let mut open = world.pool.begin().await.unwrap();
    let key = world.rows("DELETE FROM wa_outbox.messages RETURNING idempotency_key").await.remove(0);
    let hold = "INSERT INTO wa_outbox.messages (session, body, idempotency_key) VALUES ('main', '{}', $1)";
    sqlx::query(hold).bind(key["idempotency_key"].as_str()).execute(&mut *open).await.unwrap();
    fs::write(world.dir().join("long.csv"), people(3000)).unwrap();
    let mut command = tokio::process::Command::from(world.bare_command());
    command.arg("--config").arg(world.config()).args("batch import long.csv --name sale --yes --text".split(' '));
    let child = command.arg("Hi {{Name}}").stderr(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    // Two slices of 500 go before the one that is stuck, and one beside it.
    until("its first rows", async || world.counts().await["queued"].as_u64() >= Some(1500)).await;
    (open, child)
}

#[tokio::test]
async fn an_import_that_was_killed_is_finished_by_the_next() {
    let mut world = World::new().await;
    world.migrate().await;
    let (open, mut child) = stuck_import(&world).await;
    child.kill().await.unwrap();
    open.rollback().await.unwrap();
    import(&world, &people(3000), "").await.success();
    let queued = world.rows("SELECT count(*) AS rows, count(DISTINCT chat_jid) AS chats FROM wa_outbox.messages").await;
    assert_eq!(queued, [json!({"rows": 3000, "chats": 3000})]);
}

#[tokio::test]
async fn a_cancel_stops_an_import_that_is_under_way() {
    let mut world = World::new().await;
    world.migrate().await;
    let (open, child) = stuck_import(&world).await;
    world.run(&["batch", "cancel", "sale"]).await.success();
    open.rollback().await.unwrap();
    let ended = child.wait_with_output().await.unwrap();
    assert!(String::from_utf8_lossy(&ended.stderr).contains("canceled during the import"), "{ended:?}");
    assert_eq!(world.counts().await, json!({"canceled": 2000}));
}

#[tokio::test]
async fn a_number_that_is_longer_than_the_tables_know_is_taken_with_a_warning() {
    let mut world = World::new().await;
    world.migrate().await;
    let taken = report(&import(&world, "Phone,Name\n+220 87 701 2345,Awa\n+232 76 123 4567,Sia\n", "").await);
    assert_eq!(taken["queued"], 2);
    assert!(taken["warnings"][0].as_str().unwrap().ends_with("and the list has 1."), "{taken}");
}
