//! What callers and providers send that they should not.

use reqwest::Method;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::{Answer, Request, TOKEN, World, text, text_to, with};

const SEND: &str = "/api/v1/sessions/main/messages";

#[tokio::test]
async fn a_refusal_names_its_field_stores_nothing_and_leaves_the_key_free() {
    let mut world = World::new().await;
    let node = world.start().await;
    for (more, field) in [
        (json!({"to": "0171 234567"}), "to"),
        (json!({"text": "nul\0"}), "text"),
        (json!({"text": "é".repeat(4097)}), "text"),
        (json!({"txet": "x"}), "txet"),
        (json!({"sendAt": "2099-01-01T00:00:00Z"}), "sendAt"),
        (json!({"expiresAt": "2001-01-01T00:00:00Z"}), "expiresAt"),
        (json!({"priority": 1}), "priority"),
        (json!({"metadata": "x".repeat(4095)}), "metadata"),
    ] {
        let reply = node.send(&with(text("x"), more), "k").await;
        reply.expect_error(400, "validation_error");
        assert_eq!(reply.json()["error"]["details"]["field"], field);
    }
    let tiny_number = br#"{"to": "+15550001111", "type": "text", "text": "x", "metadata": 1e-999999}"#;
    for body in
        [&b"{\"to\": "[..], b"", b"[]", b"<html>", b"{\"text\": \"\xe9\"}", b"{\"text\": \"\\ud83d\"}", tiny_number]
    {
        for path in [SEND.to_owned(), format!("{SEND}?async=true")] {
            node.request(Method::POST, &path).body(body).reply().await.expect_error(400, "validation_error");
        }
    }
    for key in ["", &"k".repeat(256)] {
        node.send(&text("x"), key).await.expect_error(400, "validation_error");
    }
    node.request(Method::POST, SEND)
        .body(vec![b' '; (24 << 20) + 1])
        .reply()
        .await
        .expect_error(413, "validation_error");
    let poll = json!({"to": "+15550001111", "type": "poll", "name": "?", "options": ["a", "b"]});
    node.send(&poll, "k").await.expect_error(501, "not_implemented");
    assert_eq!(world.counts().await, json!({}));
    assert!(node.send(&text(&"é".repeat(4096)), "k").await.expect(200)["replayed"].is_null());
}

#[tokio::test]
async fn every_error_has_the_same_shape() {
    let mut world = World::new().await;
    let node = world.start().await;
    let outbox = "/api/v1/sessions/main/outbox";
    for path in [
        "/",
        "/api/v1/nothing",
        "/api/v1/sessions/%00/outbox",
        "/api/v1/sessions/%ff/outbox",
        &format!("{outbox}/no-id"),
    ] {
        node.get(path).await.expect_error(404, "not_found");
    }
    for query in ["limit=1001", "limit=x", "status=lost", "cursor=x", "to=nobody", "key=%00", "stauts=sent"] {
        node.get(&format!("{outbox}?{query}")).await.expect_error(400, "validation_error");
    }
    for query in ["async=maybe", "asnyc=true"] {
        node.request(Method::POST, &format!("{SEND}?{query}"))
            .json(&text("x"))
            .reply()
            .await
            .expect_error(400, "validation_error");
    }
    node.get("/api/v1/events?since=yesterday").await.expect_error(400, "validation_error");
    node.get(SEND).await.expect_error(405, "method_not_allowed");
}

#[tokio::test]
async fn a_body_as_an_editor_saves_it_is_the_same_message() {
    let mut world = World::new().await;
    let node = world.start().await;
    let clean = text("grüße");
    node.send(&clean, "k").await.expect(200);
    let saved = format!("\u{feff}{clean:#}\n").replace('\n', "\r\n");
    for body in [saved.clone().into_bytes(), saved.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        let request = node.anonymous(Method::POST, &format!("{SEND}?ASYNC=True")).header("idempotency-key", "k");
        let reply = request.header("authorization", format!("bearer  {}", node.key)).body(body).reply().await;
        assert_eq!((&reply.expect(200)["replayed"], reply.header("idempotency-mismatch")), (&json!(true), None));
    }
}

#[tokio::test]
async fn nothing_a_provider_answers_stalls_a_batch_or_leaks() {
    let mut world = World::new().await;
    world.env.push(("RUST_LOG".into(), "trace".into()));
    world.provider.answer(|call| async move {
        let error = |words: &str| Answer::json(400, json!({"error": {"code": 100, "message": words}}));
        match call.text().as_str() {
            "private: nul" => error("bad\0 private: nul"),
            "private: long" => error(&"é".repeat(400_000)),
            "private: token" => error(&format!("Malformed access token {TOKEN}")),
            "private: broken" => Answer::raw(400, &b"{\"error\": {\"code\": 100, \"message\": \"\xff\\ud800\"}}"[..]),
            "private: endless" => Answer::json(200, json!({"messages": [{"id": "1"}], "more": "x".repeat(2 << 20)})),
            "private: id" => Answer::json(200, json!({"messages": [{"id": format!("\0{}", "x".repeat(100_000))}]})),
            "private: redirect" => Answer::raw(307, "").header("location", "/again"),
            _ => call.accept(),
        }
    });
    let node = world.start_with(&["--log-format", "json"]).await;
    for (n, kind) in ["nul", "long", "token", "broken", "endless", "id", "redirect", "fine"].into_iter().enumerate() {
        world.insert("main", &text_to(&format!("+1555000100{n}"), &format!("private: {kind}")), kind).await;
    }
    assert_eq!(world.settled().await, json!({"failed": 4, "unknown": 2, "sent": 2}));
    assert_eq!(world.provider.count(), 8);
    assert_eq!(world.message("token").await["error_message"], "Malformed access token [secret]");

    node.stop().await;
    let log = node.log();
    assert!(![TOKEN, &node.key, "private:"].iter().any(|secret| log.contains(secret)), "{log}");
    let lines: Vec<serde_json::Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for row in world.rows("SELECT id FROM wa_outbox.messages").await {
        assert!(lines.iter().any(|line| line["outbox_id"] == row["id"]), "{log}");
    }
}

#[tokio::test]
async fn a_request_that_never_ends_is_cut_off_and_credentials_come_before_the_body() {
    let mut world = World::new().await;
    let node = world.set("http.request_timeout", "1s").start().await;
    let head =
        |key: &str| format!("POST {SEND} HTTP/1.1\r\nHost: x\r\nX-Api-Key: {key}\r\nContent-Length: 99\r\n\r\n{{");
    for (request, answer) in
        [("POST /api".into(), ""), (head(&node.key), "HTTP/1.1 408"), (head("wrong"), "HTTP/1.1 401")]
    {
        let (mut socket, mut reply) = (TcpStream::connect(node.address()).await.unwrap(), String::new());
        socket.write_all(request.as_bytes()).await.unwrap();
        let closed = tokio::time::timeout(std::time::Duration::from_secs(30), socket.read_to_string(&mut reply));
        closed.await.unwrap().unwrap();
        assert!(reply.starts_with(answer), "{reply}");
    }
}

#[tokio::test]
async fn content_that_the_type_leaves_out_is_named() {
    let mut world = World::new().await;
    let node = world.start().await;
    let filled_in = with(text("Yes?"), json!({"latitude": 0, "name": "", "options": [], "pollHideVotes": false}));
    assert_eq!(node.send(&filled_in, None).await.header("ignored-fields"), None);

    let body = with(filled_in, json!({"footer": "Shop", "buttons": [{"id": "y", "title": "Yes"}]}));
    let reply = node.send(&body, None).await;
    assert_eq!((reply.status, reply.header("ignored-fields")), (200, Some("footer, buttons")));
    assert_eq!(node.enqueue(&body, None).await.header("ignored-fields"), Some("footer, buttons"));

    let id = world.insert("main", &body, None).await;
    let first = node.get(&format!("/api/v1/sessions/main/outbox/{id}")).await.expect(200)["history"][0].take();
    assert_eq!(first["errorCode"], "ignored_fields");
    assert!(first["errorMessage"].as_str().unwrap().ends_with("footer, buttons"));
    let finished = world.run(&["send", &body.to_string()]).await;
    assert!(finished.code == Some(0) && finished.stderr.contains("not sent: footer, buttons"), "{finished:?}");
}
