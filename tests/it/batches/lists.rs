//! Lists in each format and language, and the options that fill a template.

use serde_json::{Value, json};

use super::{fields, import, report};
use crate::support::{World, repository};

async fn queued(world: &World, columns: &str) -> Value {
    let rows =
        world.rows(&format!("SELECT json_build_array({columns}) AS row FROM wa_outbox.messages ORDER BY id")).await;
    rows.iter().map(|row| row["row"].clone()).collect()
}

/// LibreOffice 7.4 saved the three files from one workbook. It has a title, a comment, two formulas, two hidden rows,
/// a hidden sheet and an empty one.
#[tokio::test]
async fn a_workbook_gives_the_same_messages_in_every_format_and_its_hidden_rows_need_a_decision() {
    let mut world = World::new().await;
    world.migrate().await;
    let visible = [
        ["+12025550100", "Zoë  Müller|19.90|31.01.2030|00042"],
        ["+12025550101", "Иван \"Ваня\"|1,234.50|01.02.2030|007"],
        ["+12025550104", "Pat|39.80|24.12.2030|123456"],
    ];
    for format in ["xlsx", "xls", "ods"] {
        let file = repository().join(format!("tests/lists/libreoffice.{format}"));
        let run = async |more: &str| {
            let options = format!("--name {format} --international --yes --json {more} --text");
            let mut arguments = vec!["batch", "import", file.to_str().unwrap()];
            arguments.extend(options.split_whitespace().chain(["{{Name}}|{{Sum}}|{{Due}}|{{Code}}"]));
            world.run(&arguments).await
        };
        let refused = run("--skip-invalid").await;
        assert!(refused.code == Some(2) && refused.stderr.contains("--hidden send or --hidden skip"), "{refused:?}");
        let rows: Vec<_> = report(&refused)["invalid"].as_array().unwrap().iter().map(|it| it["row"].clone()).collect();
        assert_eq!((json!(rows), world.counts().await), (json!([6, 7]), json!({})), "{format}");

        assert_eq!(fields(&report(&run("--hidden skip").await), "rows queued hidden"), json!([5, 3, 2]));
        assert_eq!(queued(&world, "body->'to', body->'text'").await, json!(visible), "{format}");
        let left_out = format!(
            "SELECT number, reason, cells->'Name' AS name FROM wa_outbox.skipped_rows WHERE batch = '{format}' ORDER BY 1"
        );
        assert_eq!(world.rows(&left_out).await[1], json!({"number": 7, "reason": "hidden", "name": "Hidden"}));
        assert_eq!(fields(&report(&run("--hidden send").await), "queued replayed hidden"), json!([2, 3, 0]));
        world.run(&["batch", "cancel", format]).await.success();
        world.sql("DELETE FROM wa_outbox.messages").await;
    }
}

#[tokio::test]
async fn without_a_known_heading_the_only_column_of_phone_numbers_is_the_recipients() {
    let mut world = World::new().await;
    world.migrate().await;
    for (list, column) in [
        ("Name;CPF;CEP;Nascimento;Celular\nAna;123.456.789-09;01310-100;31/01/1990;(11) 98765-0001", Some("Celular")),
        ("Clientes;2030\n\nName;WhatsApp;Telemóvel\nAna;sim;11987650001\nBia;não;11987650002", Some("Telemóvel")),
        ("Name;Casa;Trabalho\nAna;11987650001;11987650002", None),
        ("Name;Celular;Pedido\nAna;1,19877E+10;11987650002", None),
        ("Name;Idade\nAna;41", None),
    ] {
        let dry = import(&world, list, "--country BR --dry-run").await;
        match column {
            Some(column) => assert_eq!(fields(&report(&dry), "toColumn invalidCount"), json!([column, 0])),
            None => assert!(dry.code == Some(2) && dry.stderr.contains("--to-column"), "{dry:?}"),
        }
    }
}

#[tokio::test]
async fn a_test_fills_the_whole_template_and_reaches_the_tester_alone() {
    let mut world = World::new().await;
    world.set("sessions.main.waba_id", "77").migrate().await;
    let components = json!([
        {"type": "HEADER", "format": "DOCUMENT"},
        {"type": "BODY", "text": "{{1}}, take {{2}}"},
        {"type": "BUTTONS", "buttons": [
            {"type": "QUICK_REPLY", "text": "Stop"},
            {"type": "URL", "text": "Shop", "url": "https://example.com/{{1}}"},
        ]},
    ]);
    let catalog = format!(
        "INSERT INTO wa_outbox.templates (organization, account, key, name, language, state, components)
        VALUES ('acme', '77', 'sale/en', 'sale', 'en', 'APPROVED', '{components}')"
    );
    world.sql(&catalog).await;
    let list =
        "Phone,Name,Code,File\n+447700900100,Ada,A1,https://example.com/a\n+447700900101,Bo,B2,https://example.com/b\n";
    let options = "--template sale --language en --param Name --param =10% --header-media File --send-at 1h";
    let lacking = import(&world, list, options).await;
    assert!(lacking.code == Some(2) && lacking.stderr.contains("--button-param"), "{lacking:?}");

    let options = format!("{options} --button-param Code");
    let test = report(&import(&world, list, &format!("{options} --test-to +447700900101")).await);
    let shown = "[document] https://example.com/a\nAda, take 10%\n[ Stop ]\n[ Shop ] https://example.com/A1";
    assert_eq!(json!([test["queued"], test["preview"][0]["text"]]), json!([1, shown]));
    let filled = json!([
        {"type": "header", "parameters": [{"type": "document", "document": {"link": "https://example.com/a"}}]},
        {"type": "body", "parameters": [{"type": "text", "text": "Ada"}, {"type": "text", "text": "10%"}]},
        {"type": "button", "sub_type": "url", "index": "1", "parameters": [{"type": "text", "text": "A1"}]},
    ]);
    let stored = queued(&world, "id, body->'to', batch, send_at, body#>'{template,components}'").await;
    assert_eq!(stored, json!([[test["test"]["outboxId"], "+447700900101", null, null, filled]]));
    // The tester is on the list, and the test is no reason to leave them out.
    assert_eq!(fields(&report(&import(&world, list, &options).await), "queued recent"), json!([2, 0]));
}

#[tokio::test]
async fn a_column_gives_each_message_its_own_zone() {
    let mut world = World::new().await;
    world.migrate().await;
    let list = "Phone,Name,Zone\n+447700900100,a,asia/tokyo\n+447700900101,b,\n+447700900102,c,Mars/Olympus\n";
    let options = "--between mon-fri,9-17 --zone-column zone";
    let refused = report(&import(&world, list, options).await);
    assert_eq!(json!([refused["invalid"][0]["row"], refused["invalid"][1]["column"]]), json!([3, "Zone"]));
    import(&world, list, &format!("{options} --zone UTC --skip-invalid")).await.success();
    let hours = "Mon-Fri 09:00-17:00";
    assert_eq!(queued(&world, "hours, zone").await, json!([[hours, "Asia/Tokyo"], [hours, "UTC"]]));
    assert_eq!(world.rows("SELECT hours FROM wa_outbox.batches").await, [json!({"hours": null})]);
}

#[tokio::test]
async fn a_body_with_a_fallback_that_cannot_work_queues_nothing() {
    let mut world = World::new().await;
    world.migrate().await;
    for (more, cause) in
        [(r#""fallback":{"session":"nope"}"#, "fallback.session"), (r#""tag":"a","replace":true"#, "replace")]
    {
        let refused =
            import(&world, "Phone\n+447700900100", &format!(r#"--body {{"type":"text","text":"Hi",{more}}}"#)).await;
        assert!(refused.code == Some(2) && refused.stderr.contains(cause), "{refused:?}");
    }
}
