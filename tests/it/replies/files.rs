//! A customer's file.

use reqwest::Method;
use serde_json::json;

use super::{listening, payloads, post, typed};
use crate::support::{Answer, Provider, Request, with};

#[tokio::test]
async fn a_file_is_a_download_that_no_browser_runs_and_comes_from_the_provider_alone() {
    let (mut world, stranger) = (listening().await, Provider::start());
    let (ours, elsewhere) = (world.provider.url(), stranger.url());
    world.provider.answer(move |call| {
        let at =
            |origin: &str| Answer::json(200, json!({"url": format!("{origin}/file"), "mime_type": "image/svg+xml"}));
        std::future::ready(match call.path.split('?').next().unwrap().rsplit('/').next().unwrap() {
            "file" => Answer::raw(200, "<svg onload='1'/>"),
            "1" => at(&ours),
            "2" => at(&elsewhere),
            _ => Answer::refuse(400, 100),
        })
    });
    let node = world.start().await;
    for id in ["1", "2", "3"] {
        let document = json!({"id": id, "mime_type": "image/svg+xml", "filename": "../é\"\u{202e}gpj.svg"});
        post(&node, "main", &with(typed(id), json!({"type": "document", "document": document}))).await;
    }
    post(&node, "main", &typed("no file")).await;
    let replies = payloads(&node, "message.received").await;
    let path = |at: usize| format!("/api/v1/replies/{}/media", replies[at]["id"].as_str().unwrap());
    assert_eq!(replies[0]["media"]["url"], path(0));

    let file = node.get(&path(0)).await;
    assert_eq!((file.status, file.text().as_str()), (200, "<svg onload='1'/>"));
    let disposition = "attachment; filename=\"__gpj.svg\"; filename*=UTF-8''%C3%A9%22gpj.svg";
    let headers = ["content-type", "content-disposition", "x-content-type-options"].map(|name| file.header(name));
    assert_eq!(headers, ["application/octet-stream", disposition, "nosniff"].map(Some));
    for (at, status) in [(1, 502), (2, 404), (3, 404)] {
        node.get(&path(at)).await.expect(status);
    }
    assert_eq!(stranger.count(), 0);
    let theirs = world.new_key("globex", "read").await;
    node.anonymous(Method::GET, &path(0)).bearer_auth(theirs).reply().await.expect_error(404, "not_found");
}
