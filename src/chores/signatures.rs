//! The headers by which a receiver knows that a pushed event is ours: the gateway's, and those of Standard Webhooks.

use secrecy::{ExposeSecret, SecretString};
use sha2::Sha512;

use crate::{client::signature::Signature, provider, store::Time};

pub fn headers(event_id: &str, now: Time, body: &[u8], secret: Option<&SecretString>) -> Vec<(&'static str, String)> {
    let mut headers = vec![
        ("x-webhook-request-id", event_id.to_owned()),
        ("x-webhook-timestamp", now.timestamp_millis().to_string()),
        ("webhook-id", event_id.to_owned()),
        ("webhook-timestamp", now.timestamp().to_string()),
    ];
    let Some(secret) = secret else { return headers };
    if let Some(signature) = provider::sign::<Sha512>(secret, &[body]) {
        headers.extend([("x-webhook-hmac", hex::encode(signature)), ("x-webhook-hmac-algorithm", "sha512".into())]);
    }
    let signature = Signature::of(secret.expose_secret(), event_id, now.timestamp(), body);
    headers.extend(signature.map(|signature| ("webhook-signature", signature.into_header())));
    headers
}
