//! Takes pushed events on port 3000, checks their signatures, and prints a line for each.
//! Give the server a `[[webhooks]]` entry with `url = "http://127.0.0.1:3000/events"` and the same secret:
//!
//! ```sh
//! WEBHOOK_SECRET=… cargo run --example events
//! ```

use axum::{
    Router,
    body::Bytes,
    extract::State,
    http::{HeaderMap, StatusCode},
    routing::post,
};
use tokio::{net::TcpListener, sync::mpsc};
use wa_outbox::events::{self, Payload};

#[derive(Clone)]
pub struct App {
    pub secret: String,
    /// Stands in for the app's own work.
    pub lines: mpsc::UnboundedSender<String>,
}

async fn receive(State(app): State<App>, headers: HeaderMap, body: Bytes) -> StatusCode {
    let Ok(event) = events::verify(&app.secret, |name| headers.get(name), &body) else {
        return StatusCode::UNAUTHORIZED;
    };
    let line = match event.payload {
        Payload::Status(change) => format!("{:?} is {:?}", change.tag, change.status),
        Payload::Received(reply) => format!("{:?} got {:?}", reply.in_reply_to.and_then(|ours| ours.tag), reply.text),
        _ => return StatusCode::NO_CONTENT,
    };
    // Any answer but a 2xx makes the server push the event again.
    if app.lines.send(line).is_ok() { StatusCode::NO_CONTENT } else { StatusCode::SERVICE_UNAVAILABLE }
}

pub async fn serve(listener: TcpListener, app: App) -> std::io::Result<()> {
    axum::serve(listener, Router::new().route("/events", post(receive)).with_state(app)).await
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let secret = anyhow::Context::context(std::env::var("WEBHOOK_SECRET"), "WEBHOOK_SECRET")?;
    let (lines, mut received) = mpsc::unbounded_channel();
    tokio::spawn(serve(TcpListener::bind("127.0.0.1:3000").await?, App { secret, lines }));
    while let Some(line) = received.recv().await {
        println!("{line}");
    }
    Ok(())
}
