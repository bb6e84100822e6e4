//! What one organization's requests can take from another's.

use base64::{Engine, engine::general_purpose::STANDARD};
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
};

use crate::support::{Node, Reply, Request, World, text, until};

/// `main` is acme's, and `theirs` belongs to the organization whose key this gives.
async fn with_neighbour(world: &mut World) -> (Node, String) {
    world.cloud("theirs").set("sessions.theirs.organization", "globex");
    (world.start_with(&["--only", "api"]).await, world.new_key("globex", "send,read").await)
}

async fn neighbour_sends(node: &Node, key: &str, body: &Value) -> Reply {
    node.anonymous(Method::POST, "/api/v1/sessions/theirs/messages?async").bearer_auth(key).json(body).reply().await
}

fn file(bytes: usize) -> Value {
    let media = json!({"data": STANDARD.encode(vec![7; bytes]), "mimetype": "application/pdf", "filename": "a.pdf"});
    json!({"to": "+15550001111", "type": "document", "media": media})
}

/// Writes the head of one of acme's requests, and reads next to nothing.
async fn begin(node: &Node, request: &str, length: usize) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(4096).unwrap();
    let mut stream = socket.connect(node.address()).await.unwrap();
    let head = format!("Host: x\r\nAuthorization: Bearer {}\r\nContent-Length: {length}", node.key);
    stream.write_all(format!("{request} HTTP/1.1\r\n{head}\r\n\r\n").as_bytes()).await.unwrap();
    stream
}

async fn status_of(stream: &mut TcpStream) -> u16 {
    let mut start = [0; 12];
    stream.read_exact(&mut start).await.unwrap();
    std::str::from_utf8(&start[9..]).unwrap().parse().unwrap()
}

async fn waiting_for_locks(world: &World) -> usize {
    let waiting = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    world.rows(waiting).await.len()
}

#[tokio::test]
async fn an_async_send_waits_out_a_lock_that_is_not_its_keys() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    // It stands for the lock that each notifying transaction takes as it commits.
    world
        .sql(
            "CREATE SEQUENCE tries;
            CREATE FUNCTION wait() RETURNS trigger LANGUAGE plpgsql
                AS $$ BEGIN PERFORM nextval('tries'), pg_advisory_xact_lock(1); RETURN NULL; END $$;
            CREATE CONSTRAINT TRIGGER wait AFTER INSERT ON wa_outbox.messages INITIALLY DEFERRED
                FOR EACH ROW EXECUTE FUNCTION wait()",
        )
        .await;
    let mut app = world.pool.begin().await.unwrap();
    sqlx::query("SELECT pg_advisory_xact_lock(1)").execute(&mut *app).await.unwrap();
    let commit_late = async {
        until("the send to wait", async || waiting_for_locks(&world).await > 0).await;
        sqlx::query("SELECT pg_sleep(0.3)").execute(&mut *app).await.unwrap();
        app.commit().await.unwrap();
    };
    let body = text("a");
    tokio::join!(node.enqueue(&body, "k"), commit_late).0.expect(202);
    assert_eq!(world.rows("SELECT last_value FROM tries").await, [json!({"last_value": 1})]);
}

#[tokio::test]
async fn requests_that_are_stuck_hold_a_third_of_the_pool() {
    let mut world = World::new().await;
    let (node, key) = with_neighbour(&mut world).await;
    let mut app = world.pool.begin().await.unwrap();
    sqlx::query("SELECT FROM wa_outbox.gates FOR UPDATE").execute(&mut *app).await.unwrap();
    let mut stuck = Vec::new();
    until("acme's requests to wait", async || {
        stuck.extend(join_all((0..20).map(|_| begin(&node, "POST /api/v1/sessions/main/pause", 0))).await);
        waiting_for_locks(&world).await >= 4
    })
    .await;
    for _ in 0..5 {
        neighbour_sends(&node, &key, &text("a")).await.expect(202);
        node.get("/readyz").await.expect(200);
        assert!(waiting_for_locks(&world).await <= 4);
    }
}

#[tokio::test]
async fn an_operators_changes_that_are_stuck_hold_a_third_of_the_pool() {
    let mut world = World::new().await;
    let (node, key) = with_neighbour(&mut world).await;
    let admin = world.run(&["key", "create", "--can", "admin"]).await.success();
    let holder = world.hold_at("BEFORE INSERT ON wa_outbox.api_keys").await;
    let body = json!({"organization": "acme", "can": ["send"]});
    let create = |_| node.anonymous(Method::POST, "/api/v1/admin/keys").bearer_auth(&admin).json(&body).reply();
    let look = async {
        until("the changes to wait", async || waiting_for_locks(&world).await >= 4).await;
        for _ in 0..5 {
            neighbour_sends(&node, &key, &text("a")).await.expect(202);
            assert!(waiting_for_locks(&world).await <= 4);
        }
        holder.rollback().await.unwrap();
    };
    tokio::join!(join_all((0..10).map(create)), look);
}

#[tokio::test]
async fn uploads_that_stall_leave_room_for_texts_and_for_anothers_files() {
    let mut world = World::new().await;
    world.set("http.request_timeout", "5m");
    let (node, key) = with_neighbour(&mut world).await;
    let _stalled = join_all((0..8).map(|_| begin(&node, "POST /api/v1/sessions/main/messages", 24 << 20))).await;
    node.enqueue(&text("a"), None).await.expect(202);
    neighbour_sends(&node, &key, &file(4 << 20)).await.expect(202);
}

#[tokio::test]
async fn a_sync_file_counts_against_memory_until_its_call_ends() {
    let mut world = World::new().await;
    world.set("http.sync_wait", "100ms").set("http.request_timeout", "3s");
    world.set("worker.provider_timeout", "5m").set("worker.lease", "6m");
    let (_held, node) = (world.provider.hold(), world.start().await);
    node.send(&file(3 << 20), None).await.expect(202);
    let mut large = begin(&node, "POST /api/v1/sessions/main/messages", 24 << 20).await;
    assert_eq!(status_of(&mut large).await, 503);
    assert_eq!(node.metric("overloads_total", &[("organization", "acme"), ("bound", "bodies")]).await, 1.0);
}

#[tokio::test]
async fn json_that_would_swell_when_parsed_is_refused() {
    let mut world = World::new().await;
    let node = world.start().await;
    let swelling = json!(vec![json!({"": 0}); 150_000]);
    let refusal = node.enqueue(&json!({"to": "+15550001111", "type": "template", "template": swelling}), None).await;
    assert!(refusal.expect_error(413, "validation_error")["message"].as_str().unwrap().contains("100,000 objects"));
    node.webhook("main", json!({"history": swelling})).await.expect_error(413, "validation_error");
}

#[tokio::test]
async fn pages_that_nobody_reads_are_bounded_and_freed() {
    let mut world = World::new().await;
    let (node, key) = with_neighbour(&mut world).await;
    // Control characters take six bytes each as JSON.
    world
        .sql(
            "INSERT INTO wa_outbox.messages (session, idempotency_key, body)
            SELECT session, n || repeat(chr(1), 250), jsonb_build_object('text', repeat('x', 4000))
            FROM unnest('{main,theirs}'::text[]) AS session, generate_series(1, 1000) n",
        )
        .await;
    let mut unread = Vec::new();
    while unread.len() < 20 {
        let mut stream = begin(&node, "GET /api/v1/search?limit=1000", 0).await;
        match status_of(&mut stream).await {
            200 => unread.push(stream),
            503 => break,
            other => panic!("{other}"),
        }
    }
    assert!((1..20).contains(&unread.len()), "{}", unread.len());
    node.anonymous(Method::GET, "/api/v1/search?limit=1000").bearer_auth(key).reply().await.expect(200);
    drop(unread);
    until("room for a page", async || node.get("/api/v1/search?limit=1000").await.status == 200).await;
}

#[tokio::test]
async fn past_its_share_of_the_connections_an_organization_is_told_to_come_back() {
    let mut world = World::new().await;
    world.set("http.max_connections", 16);
    let (node, key) = with_neighbour(&mut world).await;
    let stream = || node.request(Method::GET, "/api/v1/events").header("accept", "text/event-stream").send();
    let streams = join_all((0..8).map(|_| stream())).await;
    assert!(streams.iter().all(|stream| stream.as_ref().unwrap().status() == 200));
    let refusal = node.enqueue(&text("a"), None).await;
    assert_eq!(refusal.expect_error(429, "rate_limited")["details"]["bound"], "requests");
    assert_eq!(refusal.header("retry-after"), Some("1"));
    neighbour_sends(&node, &key, &text("a")).await.expect(202);
    drop(streams);
    until("a place", async || node.enqueue(&text("a"), None).await.status == 202).await;
}

#[tokio::test]
async fn idle_connections_make_room_for_a_new_one() {
    let mut world = World::new().await;
    world.set("http.max_connections", 8).set("http.request_timeout", "5m");
    let node = world.start().await;
    let _idle = join_all((0..8).map(|_| TcpStream::connect(node.address()))).await;
    assert_eq!(status_of(&mut begin(&node, "GET /readyz", 0).await).await, 200);
}

#[tokio::test]
async fn many_replays_wait_for_one_message_and_all_get_its_result() {
    let mut world = World::new().await;
    let (held, node, body) = (world.provider.hold(), world.start().await, text("a"));
    node.enqueue(&body, "k").await.expect(202);
    let release = async {
        until("the replays", async || node.metric("replays_total", &[]).await == 100.0).await;
        held.release();
    };
    let (replies, ()) = tokio::join!(join_all((0..100).map(|_| node.send(&body, "k"))), release);
    assert!(replies.iter().all(|reply| reply.expect(200)["status"] == "sent"));
    assert_eq!(world.provider.count(), 1);
}
