//! The workers inside an app's process, which here is the test's. Its runtime has one thread.

use serde_json::json;
use tokio::{net::TcpStream, sync::oneshot};
use wa_outbox::{Message, Workers, WorkersError, dev::Port, enqueue};

use crate::support::{Request, World, client, text, until, with};

#[tokio::test]
async fn they_send_without_a_port_and_finish_the_call_under_way_at_a_shutdown() {
    let mut world = World::new().await;
    // It is taken, so listening there would fail.
    let taken = world.provider.url().replace("http://", "");
    world.set("http.listen", &taken);
    let (shut_down, shutdown) = oneshot::channel::<()>();
    let workers = Workers::from_file(world.config()).start().await.unwrap();
    assert_eq!((workers.address(), workers.metrics_address()), (None, None));
    let running = tokio::spawn(workers.run_until(shutdown));

    // A heavy body is encoded in a way that a runtime with one thread does not allow.
    let heavy = with(text("a"), json!({"address": "x".repeat(20_000)}));
    let gate = world.provider.hold();
    enqueue(&world.pool, &Message::new("main", heavy)).await.unwrap();
    world.provider.call(1).await;
    shut_down.send(()).unwrap();
    assert_eq!(world.counts().await, json!({"sending": 1}));
    assert!(!running.is_finished());
    gate.release();
    running.await.unwrap().unwrap();
    assert_eq!(world.counts().await, json!({"sent": 1}));
}

#[tokio::test]
async fn they_serve_what_they_are_asked_to_stop_when_dropped_and_start_again() {
    let mut world = World::new().await;
    let ports = [Port::any().unwrap(), Port::any().unwrap()];
    world.set("http.listen", ports[0].address()).set("http.metrics_listen", ports[1].address()).migrate().await;
    for round in ["first", "second"] {
        let workers =
            Workers::from_file(world.config()).no_migrate().serve_http().serve_metrics().start().await.unwrap();
        let (api, metrics) = (workers.address().unwrap(), workers.metrics_address().unwrap());
        let send = client().post(format!("http://{api}/api/v1/sessions/main/messages")).bearer_auth(&world.key);
        assert_eq!(send.json(&text(round)).reply().await.expect(200)["status"], "sent");
        assert!(
            client().get(format!("http://{metrics}/metrics")).reply().await.text().contains("wa_outbox_sends_total")
        );
        drop(workers);
        for address in [api, metrics] {
            until("the port to be free", async || TcpStream::connect(address).await.is_err()).await;
        }
    }
}

#[tokio::test]
async fn a_start_that_fails_says_why() {
    let world = World::new().await;
    let start = async |workers: Workers| workers.database_url(&world.database.url).start().await.unwrap_err();
    let error = start(Workers::from_toml("retension = '1d'")).await;
    assert!(matches!(&error, WorkersError::Config(words) if words.contains("retension")), "{error}");
    let error = start(Workers::from_toml("").no_migrate()).await;
    assert!(matches!(&error, WorkersError::Failed(words) if words.contains("wa-outbox migrate")), "{error}");
}
