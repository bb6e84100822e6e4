//! What the server gives the console: its files, their headers, and the search.

mod admin;
mod afterwards;
mod batches;
mod browser;
mod features;
mod pages;
mod reasons;
mod reports;
mod sending;

use reqwest::Method;
use serde_json::Value;

use crate::support::{Node, Request, World, text_to};

#[tokio::test]
async fn every_file_that_the_page_needs_is_served_under_a_strict_policy() {
    let mut world = World::new().await;
    let node = world.start().await;
    let (mut paths, mut done) = (vec!["/console".to_owned(), "/console/".to_owned()], 0);
    while let Some(path) = paths.get(done).cloned() {
        done += 1;
        let reply = node.anonymous(Method::GET, &path).reply().await;
        assert_eq!(reply.status, 200, "{path}");
        let expected = match path.rsplit_once('.') {
            Some((_, "js")) => "text/javascript",
            Some((_, "css")) => "text/css",
            Some((_, "svg")) => "image/svg+xml",
            _ => "text/html",
        };
        assert!(reply.header("content-type").unwrap().starts_with(expected), "{path}");
        let policy = reply.header("content-security-policy").unwrap();
        for rule in ["default-src 'none'", "script-src 'self';", "connect-src 'self';", "frame-ancestors 'none'"] {
            assert!(policy.contains(rule), "{policy}");
        }
        assert!(!policy.contains("unsafe"), "{policy}");
        assert_eq!(reply.header("x-frame-options"), Some("DENY"));
        assert_eq!(reply.header("x-content-type-options"), Some("nosniff"));
        assert_eq!(reply.header("set-cookie"), None);
        let text = reply.text();
        let named = text.split('"').filter_map(|word| word.strip_prefix("./").or(word.strip_prefix("/console/")));
        for path in named.map(|name| format!("/console/{name}")) {
            if !paths.contains(&path) {
                paths.push(path);
            }
        }
    }
    assert!(paths.contains(&"/console/explain.js".to_owned()), "imports were not followed: {paths:?}");
    node.get("/console/..%2Fmod.rs").await.expect_error(404, "not_found");
}

#[tokio::test]
async fn another_site_gets_no_leave_to_call_the_api() {
    let mut world = World::new().await;
    let node = world.start().await;
    let from_elsewhere =
        |method| node.anonymous(method, "/api/v1/sessions/main/pause").header("origin", "https://example.com");
    let preflight = from_elsewhere(Method::OPTIONS).header("access-control-request-method", "POST").reply().await;
    assert_eq!(preflight.header("access-control-allow-origin"), None);
    from_elsewhere(Method::POST).reply().await.expect_error(401, "unauthorized");
}

async fn search(node: &Node, query: &[(&str, &str)]) -> (Vec<String>, Value) {
    let mut page = node.request(Method::GET, "/api/v1/search").query(query).reply().await.expect(200);
    let ids = page["data"].as_array().unwrap().iter().map(|message| message["outboxId"].as_str().unwrap().to_owned());
    (ids.collect(), page["next"].take())
}

#[tokio::test]
async fn a_search_spans_the_organizations_sessions_and_no_others() {
    let mut world = World::new().await;
    world.cloud("second").cloud("theirs").set("sessions.theirs.organization", "rival");
    let node = world.start_with(&["--only", "api"]).await;
    let first = world.insert("main", &text_to("+15551000000", "a"), "order 1").await;
    let second = world.insert("second", &text_to("+15551000000", "b"), None).await;
    let keyed_by_number = world.insert("main", &text_to("+15550002222", "c"), "+15551000000").await;
    let theirs = world.insert("theirs", &text_to("+15551000000", "d"), "order 1").await;
    // Newer messages to the same person, more than are read at a time.
    world.fill("theirs", 600, 1).await;

    for (query, expected) in [
        (&[("q", " order 1 ")][..], &[&*first][..]),
        (&[("q", &second.to_uppercase())], &[&second]),
        (&[("q", "+1 (555) 100-0000")], &[&second, &first]),
        (&[("q", "+15551000000"), ("session", "main")], &[&keyed_by_number, &first]),
        (&[("q", "+15551000000"), ("status", "sent")], &[]),
        (&[("q", &second), ("session", "main")], &[]),
        (&[("q", &second), ("status", "sent")], &[]),
        (&[("q", &theirs)], &[]),
        (&[("q", "%' OR true --")], &[]),
    ] {
        assert_eq!(search(&node, query).await.0, expected, "{query:?}");
    }

    let (page, next) = search(&node, &[("q", "+15551000000"), ("limit", "2")]).await;
    assert_eq!(page, [keyed_by_number, second]);
    let last = search(&node, &[("q", "+15551000000"), ("limit", "2"), ("cursor", next.as_str().unwrap())]).await;
    assert_eq!(last, (vec![first], Value::Null));

    node.get("/api/v1/search?q=x&session=theirs").await.expect_error(404, "not_found");
    let sender = world.new_key("acme", "send").await;
    node.anonymous(Method::GET, "/api/v1/search?q=x").bearer_auth(sender).reply().await.expect_error(403, "forbidden");
}
