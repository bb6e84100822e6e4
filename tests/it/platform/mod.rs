//! Running it for many organizations: what is added at run time, what keeps them apart, and what is forgotten.

mod commands;
mod credentials;
mod erasure;
mod isolation;
mod meta_apps;
mod sessions;
mod webhooks;

use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{APP_SECRET, Node, Reply, Request, World, with};

const SHOP_TOKEN: &str = "shop-token-77c2";

pub fn new_secret() -> String {
    BASE64_STANDARD.encode(rand::random::<[u8; 32]>())
}

/// A world that can store sessions which call its provider, and the operator's key.
pub async fn platform() -> (World, Operator) {
    let mut world = World::new().await;
    let operator = Operator::set_up(&mut world).await;
    (world, operator)
}

/// The settings of a session of `globex`, with `more` laid over them.
pub fn shop(world: &World, more: Value) -> Value {
    let settings = json!({
        "organization": "globex", "base_url": world.provider.url(), "phone_number_id": "7000", "token": SHOP_TOKEN,
        "app_secret": APP_SECRET, "limits": [],
    });
    with(settings, more)
}

pub struct Operator(pub String);

impl Operator {
    pub async fn set_up(world: &mut World) -> Self {
        let origin = world.provider.url();
        world.set("secret_keys", [new_secret()]).set("allowed_origins", [origin]).migrate().await;
        Self(world.run(&["key", "create", "--can", "admin"]).await.success())
    }

    /// `path` is what follows `/api/v1/admin/`. A null is no body.
    pub async fn call(&self, node: &Node, method: Method, path: &str, body: Value) -> Reply {
        let request = node.anonymous(method, &format!("/api/v1/admin/{path}")).bearer_auth(&self.0);
        if body.is_null() { request } else { request.json(&body) }.reply().await
    }

    pub async fn get(&self, node: &Node, path: &str) -> Reply {
        self.call(node, Method::GET, path, Value::Null).await
    }

    pub async fn put(&self, node: &Node, path: &str, body: Value) -> Reply {
        self.call(node, Method::PUT, path, body).await
    }

    pub async fn patch(&self, node: &Node, path: &str, body: Value) -> Reply {
        self.call(node, Method::PATCH, path, body).await
    }

    pub async fn delete(&self, node: &Node, path: &str) -> Reply {
        self.call(node, Method::DELETE, path, Value::Null).await
    }

    /// A new key that can do everything within the organization.
    pub async fn tenant(&self, node: &Node, organization: &str) -> Tenant {
        let request = json!({"organization": organization, "can": ["send", "read", "events", "manage"]});
        Tenant(self.call(node, Method::POST, "keys", request).await.expect(201)["key"].as_str().unwrap().to_owned())
    }
}

pub struct Tenant(pub String);

impl Tenant {
    pub async fn get(&self, node: &Node, path: &str) -> Reply {
        node.anonymous(Method::GET, &format!("/api/v1/{path}")).bearer_auth(&self.0).reply().await
    }

    pub async fn post(&self, node: &Node, path: &str, body: &Value, key: &str) -> Reply {
        let request = node.anonymous(Method::POST, &format!("/api/v1/{path}")).bearer_auth(&self.0);
        request.header("Idempotency-Key", key).json(body).reply().await
    }

    /// A sync send through `shop`.
    pub async fn send(&self, node: &Node, body: &Value, key: &str) -> Reply {
        self.post(node, "sessions/shop/messages", body, key).await
    }
}

/// The tables of the schema that hold this text, in the open or as bytes. One that is added later is searched too.
pub async fn tables_with(world: &World, text: &str) -> Vec<String> {
    let mut found = Vec::new();
    for table in world.rows("SELECT tablename FROM pg_tables WHERE schemaname = 'wa_outbox' ORDER BY 1").await {
        let table = table["tablename"].as_str().unwrap();
        let rows = json!(world.rows(&format!("SELECT * FROM wa_outbox.{table}")).await).to_string();
        if rows.contains(text) || rows.contains(&hex::encode(text)) {
            found.push(table.to_owned());
        }
    }
    found
}
