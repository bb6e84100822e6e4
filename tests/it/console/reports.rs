//! A batch's report answers who was not reached, and keeps no more of a person than their messages do.

use serde_json::json;

use crate::{
    platform::tables_with,
    support::{Answer, World, until},
};

const LIST: &str = "Phone,Name,Status
+15550001111,Ada,gold
+15550002222,Bob,=1+1
(555) 000-3333,Cyd,new
+15550001111,Ada,gold
+15550004444,Dee,old
";

async fn import(world: &World) {
    std::fs::write(world.dir().join("list.csv"), LIST).unwrap();
    let options = ["--name", "sale", "--text", "Hi {{Name}}", "--skip-invalid", "--yes"];
    world.run(&[&["batch", "import", "list.csv"][..], &options].concat()).await.success();
    world.settled().await;
}

#[tokio::test]
async fn it_has_the_lists_own_columns_and_its_skipped_rows() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move {
        if call.text() == "Hi Bob" { Answer::refuse(400, 131026) } else { call.accept() }
    });
    let node = world.start().await;
    world.run(&["suppress", "add", "+15550004444"]).await.success();
    import(&world).await;
    let columns = async |query: &str, delimiter: u8| {
        let file = node.get(&format!("/api/v1/batches/sale/export?{query}")).await.text();
        let mut reader = csv::ReaderBuilder::new().delimiter(delimiter).from_reader(file.as_bytes());
        let headings = reader.headers().unwrap().clone();
        let wanted = ["row", "result", "reached", "Name", "Status (list)"]
            .map(|name| headings.iter().position(|it| it == name).unwrap());
        reader.records().map(|row| wanted.map(|at| row.as_ref().unwrap()[at].to_owned()).join("|")).collect::<Vec<_>>()
    };
    let (ada, bob) = ("2|sent|maybe|Ada|gold", "3|failed|no|Bob|'=1+1");
    let (cyd, again, dee) = ("4|skipped|no|Cyd|new", "5|skipped|see its first row|Ada|gold", "6|skipped|no|Dee|old");
    assert_eq!(columns("", b',').await, [ada, bob]);
    assert_eq!(columns("rows=all&separator=semicolon", b';').await, [ada, bob, cyd, again, dee]);
    assert_eq!(columns("rows=unreached", b',').await, [bob, cyd, dee]);
    assert_eq!(node.get("/api/v1/batches/sale").await.expect(200)["skippedRows"], 3);
    let command = world.run(&["batch", "export", "sale", "--rows", "all", "--separator", "semicolon"]).await;
    assert_eq!(command.stdout, node.get("/api/v1/batches/sale/export?rows=all&separator=semicolon").await.text());
    node.get("/api/v1/batches/sale/export?rows=some").await.expect_error(400, "validation_error");

    for (number, name) in [("+15550001111", "Ada"), ("+15550003333", "Cyd"), ("+15550004444", "Dee")] {
        assert!(!tables_with(&world, name).await.is_empty());
        world.run(&["erase", number, "--yes"]).await.success();
        assert_eq!(tables_with(&world, &format!("\"{name}\"")).await, [""; 0], "{name}");
    }
}

#[tokio::test]
async fn the_lists_rows_go_with_the_bodies_and_with_the_batch() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move {
        if call.text() == "Hi Bob" { Answer::refuse(400, 131026) } else { call.accept() }
    });
    let node = world.set("sessions.main.keep_bodies", "1s").start().await;
    import(&world).await;
    let cells = "SELECT cells ->> 'Name' AS name FROM wa_outbox.list_cells";
    until("the sent rows to go", async || world.rows(cells).await == [json!({"name": "Bob"})]).await;
    node.stop().await;
    world.sql("DELETE FROM wa_outbox.messages").await;
    assert_eq!(world.rows(cells).await.len(), 0);
    world.sql("UPDATE wa_outbox.batches SET touched_at = now() - interval '2 days'; TRUNCATE wa_outbox.batch_changes, wa_outbox.batch_tallies").await;
    assert_eq!(world.rows("SELECT FROM wa_outbox.skipped_rows").await.len(), 2);
    let _node = world.start().await;
    until("the skipped rows to go", async || world.rows("SELECT FROM wa_outbox.skipped_rows").await.is_empty()).await;
}
