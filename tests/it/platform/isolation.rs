//! What one organization can learn of another, or do to it: nothing.

use reqwest::Method;
use serde_json::{Value, json};

use super::{platform, shop};
use crate::support::{Node, Request, World, text, text_to, until, with};

const RECIPIENT: &str = "15557770001";
const PRIVATE: &str = "private-words";

/// Everything in the database that a caller could change, of the organization `acme` or of the operator's.
async fn state(world: &World) -> Vec<Value> {
    let query = "SELECT table_name FROM information_schema.columns
        WHERE table_schema = 'wa_outbox' AND column_name = 'organization' ORDER BY 1";
    let mut rows = world.rows("SELECT session_id, paused FROM wa_outbox.gates ORDER BY 1").await;
    for table in world.rows(query).await {
        let table = table["table_name"].as_str().unwrap();
        let own = format!("SELECT t::text AS row FROM wa_outbox.{table} t WHERE organization <> 'globex' ORDER BY 1");
        rows.extend(world.rows(&own).await);
    }
    rows
}

/// A route's address with each parameter filled in as `acme` would. An unknown parameter gets the name that all of
/// acme's things have.
fn addresses(path: &str, operation: &Value, ids: &[String]) -> Vec<String> {
    let value = |name: &str, id: &str| match name {
        "id" => id.to_owned(),
        "version" => "v25.0".into(),
        "phone_number_id" => "1000".into(),
        "recipient" | "to" | "q" => RECIPIENT.into(),
        "organization" | "org" => "acme".into(),
        _ => "main".to_owned(),
    };
    let parameters = operation["parameters"].as_array().into_iter().flatten();
    let in_query =
        parameters.filter(|parameter| parameter["in"] == "query").map(|parameter| parameter["name"].as_str().unwrap());
    let mut addresses = Vec::new();
    for id in ids {
        let segments = path
            .split('/')
            .map(|part| part.strip_prefix('{').map_or(part.into(), |name| value(name.trim_end_matches('}'), id)));
        let address = segments.collect::<Vec<_>>().join("/");
        addresses.extend(in_query.clone().map(|name| format!("{address}?{name}={}", value(name, id))));
        addresses.extend(in_query.clone().filter(|name| *name == "q").map(|_| format!("{address}?q={id}")));
        addresses.push(address);
    }
    addresses.sort();
    addresses.dedup();
    addresses
}

async fn operations(node: &Node) -> Vec<(Method, String, Value)> {
    let document = node.anonymous(Method::GET, "/openapi.json").reply().await.expect(200);
    let paths = document["paths"].as_object().unwrap().iter();
    let of_path = |(path, item): (&String, &Value)| -> Vec<_> {
        let operations = item.as_object().unwrap().iter();
        operations
            .map(|(method, operation)| (method.to_uppercase().parse().unwrap(), path.clone(), operation.clone()))
            .collect()
    };
    paths.flat_map(of_path).collect()
}

#[tokio::test]
async fn no_route_shows_or_changes_anything_for_another_organizations_key() {
    let (mut world, operator) = platform().await;
    // Without workers, nothing changes by itself.
    let node = world.start_with(&["--only", "api"]).await;
    operator.put(&node, "sessions/shop", shop(&world, json!({}))).await.expect(201);
    let globex = operator.tenant(&node, "globex").await;
    let message = with(text_to(RECIPIENT, PRIVATE), json!({"metadata": PRIVATE, "batch": "main"}));
    let sent = node.send(&message, "main").await.expect(200);
    let later = node.enqueue(&with(message.clone(), json!({"sendAt": "2999-01-01T00:00:00Z"})), None).await.expect(202);
    let reply = json!({"from": RECIPIENT, "id": "wamid.in", "type": "text", "text": {"body": PRIVATE}});
    node.webhook("main", json!({"messages": [reply]})).await.expect(200);
    let key = world.rows("SELECT id FROM wa_outbox.api_keys WHERE organization = 'acme'").await.remove(0);
    let ids = [&sent["outboxId"], &later["outboxId"], &key["id"]].map(|id| id.as_str().unwrap().to_owned());
    let before = state(&world).await;

    let operations = operations(&node).await;
    assert!(operations.len() > 30);
    for (method, path, operation) in operations {
        let example = &operation["requestBody"]["content"]["application/json"]["example"];
        let bodies = [
            text_to(RECIPIENT, "x"),
            json!({"to": RECIPIENT}),
            json!({"scope": "all"}),
            json!({"session": "main"}),
            json!({"organization": "acme", "can": ["read"]}),
            json!({"messages": [text("x")]}),
            json!({"messaging_product": "whatsapp", "to": RECIPIENT, "type": "text", "text": {"body": "x"}}),
            example.clone(),
        ];
        for address in addresses(&path, &operation, &ids) {
            for body in bodies.iter().take(if operation["requestBody"].is_null() { 1 } else { usize::MAX }) {
                let request = node.anonymous(method.clone(), &address).bearer_auth(&globex.0);
                let reply = if operation["requestBody"].is_null() { request } else { request.json(body) }.reply().await;
                let shown = reply.text();
                let leaked = [PRIVATE, "acme", "wamid."].into_iter().chain(ids.iter().map(String::as_str));
                let leaked: Vec<_> = leaked.filter(|word| shown.contains(word) && !address.contains(word)).collect();
                assert!(leaked.is_empty() && reply.status < 500, "{method} {address}: {reply:?}");
                if path.starts_with("/api/v1/admin/") {
                    assert_eq!(reply.status, 403, "{method} {address}");
                } else if path.contains("{session}") || path.contains("{phone_number_id}") {
                    assert!(reply.status >= 400, "{method} {address}: {reply:?}");
                }
            }
        }
    }
    assert_eq!(state(&world).await, before);
    assert_eq!(world.provider.count(), 1);
}

#[tokio::test]
async fn admin_comes_only_from_the_command_line_and_reads_no_messages() {
    let (mut world, operator) = platform().await;
    let node = world.start().await;
    for can in [json!(["admin"]), json!(["send", " ADMIN"]), json!("read,admin"), json!([]), json!([1])] {
        let reply = operator.call(&node, Method::POST, "keys", json!({"organization": "acme", "can": can})).await;
        assert_eq!(reply.expect_error(400, "validation_error")["details"]["field"], "can");
    }
    let as_tenant = super::Tenant(world.new_key("acme", "admin").await);
    as_tenant.get(&node, "sessions/main/outbox").await.expect_error(403, "forbidden");

    let made =
        operator.call(&node, Method::POST, "keys", json!({"organization": "acme", "can": ["read"]})).await.expect(201);
    let reader = super::Tenant(made["key"].as_str().unwrap().into());
    reader.get(&node, "sessions").await.expect(200);
    operator.delete(&node, &format!("keys/{}", made["id"].as_str().unwrap())).await.expect(200);
    reader.get(&node, "sessions").await.expect_error(401, "unauthorized");
    operator.delete(&node, "keys/nonsense").await.expect_error(404, "not_found");
}

#[tokio::test]
async fn a_name_that_goes_to_another_organization_brings_nothing_along() {
    let (mut world, operator) = platform().await;
    let node = world.start().await;
    operator.put(&node, "sessions/shop", shop(&world, json!({}))).await.expect(201);
    let (globex, initech) = (operator.tenant(&node, "globex").await, operator.tenant(&node, "initech").await);
    let id = globex.send(&node, &text(PRIVATE), "k").await.expect(200)["outboxId"].as_str().unwrap().to_owned();
    globex.post(&node, "sessions/shop/pause", &Value::Null, "-").await.expect(200);
    world.fill("shop", 701, 3).await;
    world.sql("DELETE FROM wa_outbox.messages WHERE idempotency_key = 'shop-0'").await;
    // It commits after the deletion.
    let mut open = world.pool.begin().await.unwrap();
    let insert = "INSERT INTO wa_outbox.messages (session, idempotency_key, body) VALUES ('shop', 'late', $1)";
    sqlx::query(insert).bind(text(PRIVATE)).execute(&mut *open).await.unwrap();

    let theirs = shop(&world, json!({"organization": "initech"}));
    operator.put(&node, "sessions/shop", theirs.clone()).await.expect_error(409, "conflict");
    operator.delete(&node, "sessions/shop").await.expect(200);
    operator.put(&node, "sessions/shop", theirs).await.expect(201);
    open.commit().await.unwrap();
    until("the backlog to be canceled", async || world.counts().await == json!({"sent": 1, "canceled": 701})).await;

    for path in [format!("sessions/shop/outbox/{id}"), "sessions/shop/outbox/by-idempotency?key=k".into()] {
        initech.get(&node, &path).await.expect_error(404, "not_found");
        assert_eq!(globex.get(&node, &path).await.expect(200)["outboxId"], id);
    }
    for path in ["sessions/shop/outbox", "events", "search?q=k"] {
        assert_eq!(initech.get(&node, path).await.expect(200)["data"], json!([]), "{path}");
    }
    assert_eq!(globex.get(&node, "events?limit=1").await.expect(200)["data"][0]["session"], "shop");
    globex.post(&node, "sessions/shop/resume", &Value::Null, "-").await.expect_error(404, "not_found");
    globex.send(&node, &text("x"), "new").await.expect_error(404, "not_found");
    assert_eq!(initech.send(&node, &text("their own"), "k").await.expect(200)["replayed"], Value::Null);
    assert_eq!(world.provider.count(), 2);

    // Its first owner gets its history back with the name.
    operator.delete(&node, "sessions/shop").await.expect(200);
    operator.put(&node, "sessions/shop", shop(&world, json!({}))).await.expect(201);
    globex.get(&node, &format!("sessions/shop/outbox/{id}")).await.expect(200);
    globex.send(&node, &text("x"), "again").await.expect(200);
}

#[tokio::test]
async fn a_process_that_has_not_heard_of_a_new_owner_stores_nothing_for_it() {
    let (mut world, operator) = platform().await;
    let node = world.start().await;
    operator.put(&node, "sessions/shop", shop(&world, json!({}))).await.expect(201);
    let globex = operator.tenant(&node, "globex").await;
    // What a deletion and a new owner leave behind, without the changes that a process would follow.
    let regive = "UPDATE wa_outbox.sessions SET name = 'shop~2' WHERE name = 'shop';
        WITH added AS (INSERT INTO wa_outbox.sessions (name, organization, provider, limits, ordered)
            VALUES ('shop', 'initech', 'cloud', '[]', true) RETURNING id)
        INSERT INTO wa_outbox.gates (session_id) SELECT id FROM added";
    world.sql(regive).await;
    for mode in ["false", "true"] {
        let reply = globex.post(&node, &format!("sessions/shop/messages?async={mode}"), &text("x"), mode).await;
        reply.expect_error(503, "gateway_unavailable");
    }
    assert_eq!((world.counts().await, world.provider.count()), (json!({}), 0));
}
