//! An import over HTTP.

use std::io::{Cursor, Write};

use reqwest::Method;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use zip::{ZipWriter, write::SimpleFileOptions};

use super::{fields, import, people, report};
use crate::support::{Node, Reply, Request, World, until};

async fn upload(node: &Node, session: &str, list: impl AsRef<[u8]>, more: &str) -> Reply {
    let path = format!("/api/v1/sessions/{session}/imports?name=sale&text=Hi+{{{{Name}}}}&{more}");
    node.request(Method::POST, &path).body(list.as_ref().to_vec()).reply().await
}

#[tokio::test]
async fn an_upload_is_checked_and_queued_like_a_file_on_the_command_line() {
    let mut world = World::new().await;
    world.cloud("theirs").set("sessions.theirs.organization", "rival");
    let node = world.start_with(&["--only", "api"]).await;
    let list = people(2) + "12345,Bad\n";
    let dry = upload(&node, "main", &list, "dryRun&country=US").await.expect(200);
    assert_eq!(fields(&dry, "queued invalidCount invalidCells dryRun"), json!([2, 1, ["12345"], true]));
    assert_eq!(
        upload(&node, "main", &list, "").await.expect_error(400, "validation_error")["details"]["invalid"][0]["row"],
        4
    );
    upload(&node, "main", "Name\nZoë", "dryRun").await.expect_error(400, "validation_error");
    upload(&node, "theirs", people(1), "").await.expect_error(404, "not_found");
    assert_eq!(world.counts().await, json!({}));
    let metrics = node.metrics().await;
    for outcome in ["queued", "hidden", "recent"] {
        assert!(metrics.contains(&format!(r#"imported_rows_total{{outcome="{outcome}"}} 0"#)), "{outcome}");
    }

    assert_eq!(upload(&node, "main", &list, "skipInvalid=true").await.expect(200)["queued"], 2);
    assert_eq!(node.metric("imported_rows_total", &[("outcome", "queued")]).await, 2.0);
    assert_eq!(
        fields(&report(&import(&world, &people(3), "--org acme").await), "queued replayed conflictCount"),
        json!([1, 2, 0])
    );
}

/// An upload of 6,000 rows that cannot get past its row 1,200 while the transaction is open.
async fn stuck_upload(world: &World, node: &Node) -> (sqlx::PgTransaction<'static>, TcpStream) {
    upload(node, "main", "Phone,Name\n+15551001200,P1200", "").await.expect(200);
    let key = world.rows("DELETE FROM wa_outbox.messages RETURNING idempotency_key").await.remove(0);
    let mut open = world.pool.begin().await.unwrap();
    let hold = "INSERT INTO wa_outbox.messages (session, body, idempotency_key) VALUES ('main', '{}', $1)";
    sqlx::query(hold).bind(key["idempotency_key"].as_str()).execute(&mut *open).await.unwrap();
    let (mut caller, list) = (TcpStream::connect(node.address()).await.unwrap(), people(6000));
    let head = format!("Host: x\r\nAuthorization: Bearer {}\r\nContent-Length: {}", node.key, list.len());
    let request = format!("POST /api/v1/sessions/main/imports?name=sale&text=Hi HTTP/1.1\r\n{head}\r\n\r\n{list}");
    caller.write_all(request.as_bytes()).await.unwrap();
    until("its first rows", async || world.counts().await["queued"].as_u64() >= Some(1000)).await;
    (open, caller)
}

#[tokio::test]
async fn one_organizations_import_keeps_no_others_waiting() {
    let mut world = World::new().await;
    world.cloud("theirs").set("sessions.theirs.organization", "rival");
    let mut node = world.start_with(&["--only", "api"]).await;
    let _stuck = stuck_upload(&world, &node).await;
    node.key = world.new_key("rival", "send").await;
    assert_eq!(upload(&node, "theirs", people(3), "").await.expect(200)["queued"], 3);
}

#[tokio::test]
async fn an_import_ends_when_its_caller_hangs_up_and_the_next_finishes_it() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    let (open, mut caller) = stuck_upload(&world, &node).await;
    caller.shutdown().await.unwrap();
    assert_eq!(caller.read(&mut [0]).await.unwrap(), 0);
    open.rollback().await.unwrap();
    let rest = upload(&node, "main", people(6000), "").await.expect(200);
    assert!(rest["queued"].as_u64() >= Some(1000), "{rest}");
    assert_eq!(world.counts().await, json!({"queued": 6000}));
}

/// With headings, and then `rows`. Its shared texts are `Phone`, `Name` and `text`.
fn workbook(sheet: &str, rows: &str, text: &str) -> Vec<u8> {
    let link = |kind, target| {
        format!(
            r#"<Relationships><Relationship Id="a" Type="x/relationships/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let headings = r#"<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c></row>"#;
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in [
        ("_rels/.rels", link("officeDocument", "workbook.xml")),
        ("workbook.xml", r#"<workbook><sheets><sheet name="A" r:id="a"/></sheets></workbook>"#.into()),
        ("_rels/workbook.xml.rels", link("worksheet", sheet)),
        ("sharedStrings.xml", format!("<sst><si><t>Phone</t></si><si><t>Name</t></si><si><t>{text}</t></si></sst>")),
        (sheet, format!("<worksheet><sheetData>{headings}{rows}</sheetData></worksheet>")),
    ] {
        archive.start_file(name, SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[tokio::test]
async fn a_small_workbook_that_would_swell_is_refused() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    let rows = |cells: &str| {
        (0..300_u64).map(|at| format!("<row><c><v>{}</v></c>{cells}</row>", 2_025_550_000 + at)).collect::<String>()
    };
    let long = "x".repeat(900_000);
    for (file, cause) in [
        (workbook("a.xml", &"<a>".repeat(10_000), ""), "tags are left open"),
        (workbook("a.bin", &format!("<row><c><v>{long}{long}</v></c></row>"), ""), "larger than 1 MiB"),
        (workbook("a.xml", &rows(r#"<c t="s"><v>2</v></c>"#), &long), "200 MB of long texts"),
    ] {
        let refusal = upload(&node, "main", file, "country=US&dryRun").await.expect_error(400, "validation_error");
        assert!(refusal["message"].as_str().unwrap().contains(cause), "{refusal}");
    }
    // A long text that no message uses costs nothing.
    let unused = workbook("a.xml", &rows(r#"<c t="s"><v>0</v></c><c t="s"><v>2</v></c>"#), &long);
    assert_eq!(upload(&node, "main", unused, "country=US&dryRun").await.expect(200)["queued"], 300);
}
