//! API keys, capabilities, organizations and logins by JWT.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Answer, Provider, Request, World, text, with};

#[tokio::test]
async fn each_route_needs_its_capability_and_sees_one_organization() {
    let mut world = World::new().await;
    let node = world.start().await;
    let id = node.send(&text("x"), "k").await.expect(200)["outboxId"].as_str().unwrap().to_owned();
    let stranger = world.new_key("globex", "send,read,events,manage").await;
    let session = "/api/v1/sessions/main";
    let routes = [
        ("send", Method::POST, format!("{session}/messages")),
        ("send", Method::GET, format!("{session}/outbox/by-idempotency?key=k")),
        ("send", Method::POST, format!("{session}/outbox/{id}/cancel")),
        ("send", Method::POST, format!("{session}/outbox/{id}/retry")),
        ("read", Method::GET, format!("{session}/outbox")),
        ("read", Method::GET, format!("{session}/outbox/{id}")),
        ("events", Method::GET, "/api/v1/events?session=main".into()),
        ("manage", Method::POST, format!("{session}/pause")),
        ("manage", Method::POST, format!("{session}/resume")),
    ];
    for capability in ["send", "read", "events", "manage"] {
        let key = world.new_key("acme", capability).await;
        for (needed, method, path) in &routes {
            let status = node.anonymous(method.clone(), path).header("x-api-key", &key).reply().await.status;
            assert_eq!(matches!(status, 401 | 403 | 404), capability != *needed, "{capability} at {path}: {status}");
        }
    }
    for (_, method, path) in routes {
        node.anonymous(method.clone(), &path).reply().await.expect_error(401, "unauthorized");
        node.anonymous(method, &path).bearer_auth(&stranger).reply().await.expect_error(404, "not_found");
    }
    for path in ["/api/v1/sessions", "/api/v1/events", "/api/v1/activity"] {
        assert_eq!(
            node.anonymous(Method::GET, path).bearer_auth(&stranger).reply().await.expect(200)["data"],
            json!([])
        );
    }
}

/// Seed and public key of RFC 8032's first two Ed25519 test vectors.
const KEYS: [(&str, &str); 2] = [
    (
        "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60",
        "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a",
    ),
    (
        "4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb",
        "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c",
    ),
];

fn published(count: usize) -> Answer {
    let key = |n: usize| json!({"kty": "OKP", "crv": "Ed25519", "kid": n.to_string(), "x": URL_SAFE_NO_PAD.encode(hex::decode(KEYS[n].1).unwrap())});
    Answer::json(200, json!({"keys": (0..count).map(key).chain([json!({"kty": "new"})]).collect::<Value>()}))
}

fn claims(more: Value) -> Value {
    let expires = chrono::Utc::now().timestamp() + 300;
    let usual = json!({"iss": "issuer", "aud": "outbox", "sub": "u", "exp": expires, "activeOrganizationId": "acme", "orgRole": "member"});
    let mut claims = with(usual, more);
    claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    claims
}

fn login(key: usize, kid: &str, more: Value) -> String {
    let der = hex::decode(format!("302e020100300506032b657004220420{}", KEYS[key].0)).unwrap();
    let header = Header { kid: Some(kid.into()), ..Header::new(Algorithm::EdDSA) };
    jsonwebtoken::encode(&header, &claims(more), &EncodingKey::from_ed_der(&der)).unwrap()
}

#[tokio::test]
async fn a_login_is_checked_against_the_issuers_keys_and_its_role_sets_its_capabilities() {
    let (mut world, issuer) = (World::new().await, Provider::start());
    issuer.always(published(1));
    let node =
        world.set("jwt", json!({"jwks_url": issuer.url(), "issuer": "issuer", "audience": "outbox"})).start().await;
    let me = async |token: String| node.anonymous(Method::GET, "/api/v1/me").bearer_auth(token).reply().await;

    let all = json!(["send", "read", "events", "manage"]);
    for (more, capabilities) in [
        (json!({}), json!(["send", "read", "events"])),
        (json!({"orgRole": "owner"}), all.clone()),
        (json!({"orgRole": "guest", "role": "super_admin"}), all),
        (json!({"orgRole": "guest"}), json!([])),
    ] {
        assert_eq!(
            me(login(0, "0", more)).await.expect(200),
            json!({"organization": "acme", "capabilities": capabilities})
        );
    }
    for more in [
        json!({"exp": 1}),
        json!({"exp": null}),
        json!({"iss": "x"}),
        json!({"iss": null}),
        json!({"aud": "x"}),
        json!({"aud": null}),
        json!({"sub": null}),
        json!({"nbf": 4_000_000_000_u32}),
    ] {
        me(login(0, "0", more)).await.expect_error(401, "unauthorized");
    }
    me(login(1, "0", json!({}))).await.expect_error(401, "unauthorized");
    let public_as_secret = EncodingKey::from_secret(&hex::decode(KEYS[0].1).unwrap()).unwrap();
    me(jsonwebtoken::encode(&Header::default(), &claims(json!({})), &public_as_secret).unwrap()).await.expect(401);
    let send = async |token| {
        node.anonymous(Method::POST, "/api/v1/sessions/main/messages").bearer_auth(token).json(&text("x")).reply().await
    };
    send(login(0, "0", json!({}))).await.expect(200);
    send(login(0, "0", json!({"activeOrganizationId": null}))).await.expect_error(401, "unauthorized");
    assert_eq!(issuer.count(), 1, "the keys are cached");

    issuer.always(published(2));
    me(login(1, "1", json!({}))).await.expect(200);
    for made_up in 2..12 {
        me(login(1, &made_up.to_string(), json!({}))).await.expect(401);
    }
    assert!(issuer.count() <= 3, "made-up key ids flood the issuer");
}
