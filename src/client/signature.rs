//! The signature of Standard Webhooks, which the server makes and an app checks.

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

/// Reads what the standard's libraries read.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

pub struct Signature(Hmac<Sha256>);

impl Signature {
    /// `seconds` is the header `Webhook-Timestamp`.
    pub fn of(secret: &str, event_id: &str, seconds: i64, body: &[u8]) -> Option<Self> {
        let mac = Hmac::new_from_slice(&key(secret)).ok();
        mac.map(|mac: Hmac<Sha256>| Self(mac.chain_update(format!("{event_id}.{seconds}.")).chain_update(body)))
    }

    pub fn into_header(self) -> String {
        format!("v1,{}", BASE64.encode(self.0.finalize().into_bytes()))
    }

    /// The header may list several, while a secret is being changed. Each is compared in constant time.
    pub fn is_in(&self, header: &str) -> bool {
        let mut listed = header.split(' ').filter_map(|one| BASE64.decode(one.strip_prefix("v1,")?).ok());
        listed.any(|bytes| self.0.clone().verify_slice(&bytes).is_ok())
    }
}

/// The bytes in `whsec_` and base64. Any other secret is its own key.
fn key(secret: &str) -> Vec<u8> {
    secret.strip_prefix("whsec_").and_then(|key| BASE64.decode(key).ok()).unwrap_or_else(|| secret.into())
}
