//! Posts signed status webhooks, in batches, and again when they are not taken.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::Sha256;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::Simulator;
use super::check::Recipient;

const BETWEEN_STATUSES: Duration = Duration::from_millis(250);
const LARGEST_BATCH: usize = 1000;
/// Seconds before each try of a post.
const PAUSES: [u64; 7] = [0, 0, 1, 2, 4, 8, 16];

pub struct Message {
    pub id: String,
    pub recipient: Recipient,
    pub callback_data: Option<String>,
}

/// How far a message gets.
#[derive(Clone, Copy)]
pub enum Fate {
    Sent,
    Read,
    Failed,
}

pub struct Receipts {
    url: Arc<Mutex<Option<String>>>,
    due: mpsc::UnboundedSender<Value>,
    _poster: AbortOnDropHandle<()>,
}

impl Receipts {
    pub fn start() -> anyhow::Result<Self> {
        // No certificates: receipts go to loopback, and a bare container has none to load.
        let client =
            reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(10)).build()?;
        let url = Arc::new(Mutex::new(None));
        let (due, statuses) = mpsc::unbounded_channel();
        Ok(Self { _poster: AbortOnDropHandle::new(tokio::spawn(post_all(client, url.clone(), statuses))), url, due })
    }

    pub fn url(&self) -> Option<String> {
        self.url.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn post_to(&self, url: String) {
        *self.url.lock().unwrap_or_else(PoisonError::into_inner) = Some(url);
    }

    pub fn schedule(&self, message: Message, fate: Fate, delay: Duration) {
        if self.url.lock().unwrap_or_else(PoisonError::into_inner).is_none() {
            return;
        }
        let statuses: &[&str] = match fate {
            Fate::Sent => &["sent"],
            Fate::Read => &["sent", "delivered", "read"],
            Fate::Failed => &["failed"],
        };
        let due = self.due.clone();
        tokio::spawn(async move {
            tokio::time::sleep(delay).await;
            for status in statuses {
                tokio::time::sleep(BETWEEN_STATUSES).await;
                // This fails only once the simulator is gone.
                let _ = due.send(receipt(&message, status));
            }
        });
    }
}

fn receipt(message: &Message, status: &str) -> Value {
    let timestamp = chrono::Utc::now().timestamp().to_string();
    let mut receipt = json!({ "id": message.id, "status": status, "timestamp": timestamp });
    match &message.recipient {
        Recipient::Phone { digits } => receipt["recipient_id"] = json!(digits),
        Recipient::User(id) => receipt["recipient_user_id"] = json!(id),
        Recipient::Group(id) => {
            receipt["recipient_id"] = json!(id);
            receipt["recipient_type"] = json!("group");
        }
    }
    if let Some(data) = &message.callback_data {
        receipt["biz_opaque_callback_data"] = json!(data);
    }
    if status == "failed" {
        let (title, details) = ("Re-engagement message", "The recipient last wrote more than 24 hours ago");
        receipt["errors"] =
            json!([{ "code": 131047, "title": title, "message": title, "error_data": { "details": details } }]);
    }
    receipt
}

async fn post_all(client: reqwest::Client, url: Arc<Mutex<Option<String>>>, mut due: mpsc::UnboundedReceiver<Value>) {
    let mut batch = Vec::new();
    while due.recv_many(&mut batch, LARGEST_BATCH).await > 0 {
        let body = envelope(std::mem::take(&mut batch)).to_string();
        for pause in PAUSES {
            tokio::time::sleep(Duration::from_secs(pause)).await;
            let Some(url) = url.lock().unwrap_or_else(PoisonError::into_inner).clone() else { break };
            let request = client
                .post(url)
                .header("Content-Type", "application/json")
                .header("X-Hub-Signature-256", signature(&body))
                .body(body.clone());
            match request.send().await.and_then(reqwest::Response::error_for_status) {
                Ok(_) => break,
                Err(error) => tracing::debug!(%error, "the simulator's receipts were not taken"),
            }
        }
    }
}

fn envelope(statuses: Vec<Value>) -> Value {
    let value = json!({
        "messaging_product": "whatsapp",
        "metadata": { "display_phone_number": "15550009000", "phone_number_id": Simulator::PHONE_NUMBER_ID },
        "statuses": statuses,
    });
    json!({
        "object": "whatsapp_business_account",
        "entry": [{ "id": "200000000000001", "changes": [{ "field": "messages", "value": value }] }],
    })
}

fn signature(body: &str) -> String {
    let mac = Hmac::<Sha256>::new_from_slice(Simulator::APP_SECRET.as_bytes()).expect("HMAC takes a key of any length");
    format!("sha256={}", hex::encode(mac.chain_update(body).finalize().into_bytes()))
}
