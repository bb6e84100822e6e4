//! An import over HTTP.

use reqwest::Method;
use serde_json::json;

use super::{fields, import, people, report};
use crate::support::{Node, Reply, Request, World};

async fn upload(node: &Node, session: &str, list: &str, more: &str) -> Reply {
    let path = format!("/api/v1/sessions/{session}/imports?name=sale&text=Hi+{{{{Name}}}}&{more}");
    node.request(Method::POST, &path).body(list.to_owned()).reply().await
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
    upload(&node, "theirs", &people(1), "").await.expect_error(404, "not_found");
    assert_eq!(world.counts().await, json!({}));

    assert_eq!(upload(&node, "main", &list, "skipInvalid=true").await.expect(200)["queued"], 2);
    assert_eq!(node.metric("imported_rows_total", &[("outcome", "queued")]).await, 2.0);
    assert_eq!(
        fields(&report(&import(&world, &people(3), "--org acme").await), "queued replayed conflictCount"),
        json!([1, 2, 0])
    );
}
