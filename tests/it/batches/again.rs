//! An import into a batch that has messages already.

use serde_json::{Value, json};

use super::{import, people, report, warnings::says};
use crate::support::{World, repository};

async fn starts(world: &World) -> Vec<Value> {
    let days = "SELECT to_char(send_at AT TIME ZONE 'UTC', 'DD') AS day FROM wa_outbox.messages ORDER BY id";
    world.rows(days).await.iter().map(|row| row["day"].clone()).collect()
}

#[tokio::test]
async fn new_rows_take_the_start_of_a_scheduled_batch_and_another_start_moves_no_others() {
    let mut world = World::new().await;
    world.migrate().await;
    import(&world, &people(1), "--send-at 2035-01-10T10:00:00Z").await.success();
    let early = import(&world, &people(2), "--expires-at 1h").await;
    says(&early, &["--expires-at: must be after the batch's start, Wed 10 Jan 2035"]);
    let joined = import(&world, &people(2), "").await;
    says(&joined, &["1 to queue, starting Wed 10 Jan 2035, 10:00 (UTC) with the rest of the batch"]);
    assert_eq!(report(&joined)["warnings"], json!([]));
    assert_eq!(starts(&world).await, ["10", "10"]);

    let (later, warning) =
        ("--send-at 2035-01-12T10:00:00Z", "not move the 2 messages already waiting in the batch, due from Wed 10 Jan");
    says(&import(&world, &people(2), later).await, &[warning, "0 to queue, starting Wed 10 Jan"]);
    let verdict = report(&import(&world, &people(3), &format!("{later} --dry-run")).await)["verdict"].clone();
    let question = verdict["offer"]["consequence"].as_str().unwrap();
    assert!(question.starts_with("What is new goes out") && question.contains(warning), "{question}");
    import(&world, &people(3), later).await.success();
    assert_eq!(starts(&world).await, ["10", "10", "12"]);
}

#[tokio::test]
async fn the_report_calls_nobody_skipped_who_has_a_message() {
    let mut world = World::new().await;
    world.migrate().await;
    let unreached = async |batch: &str| {
        let export = world.run(&["batch", "export", batch, "--rows", "unreached"]).await;
        export.stdout.lines().skip(1).map(|line| line.split(',').next().unwrap().to_owned()).collect::<Vec<_>>()
    };
    let file = repository().join("tests/lists/libreoffice.xlsx");
    let run = async |hidden: &str| {
        let options = "--name book --text Hi --international --yes --hidden".split(' ');
        let arguments = ["batch", "import", file.to_str().unwrap()].into_iter().chain(options).chain([hidden]);
        world.run(&arguments.collect::<Vec<_>>()).await
    };
    run("send").await.success();
    says(&run("skip").await, &["has queued 2 rows that this one leaves out", "still in the batch"]);
    assert_eq!(unreached("book").await, [""; 0]);

    // One was queued before, one has a sound row further down, and one has neither.
    import(&world, &people(1), "").await.success();
    let list = "Phone,Name\n+15551000000,\n+15551000001,\n+15551000002,\n+15551000001,Bo\n";
    says(&import(&world, list, "--skip-invalid").await, &["has queued 1 row that this one leaves out"]);
    assert_eq!(unreached("sale").await, ["'+15551000002"]);
}

#[tokio::test]
async fn it_says_that_the_batch_was_canceled() {
    let mut world = World::new().await;
    world.migrate().await;
    import(&world, &people(2), "").await.success();
    world.run(&["batch", "cancel", "sale"]).await.success();
    let again = import(&world, &people(2), "--dry-run").await;
    says(&again, &["The batch was canceled, which withdrew 2 messages", "use another batch name."]);
    assert_eq!(report(&again)["verdict"]["headline"], "The batch was canceled");
}
