//! Meta's error replies.

use serde_json::json;

use super::Answer;

pub struct Refusal {
    status: u16,
    code: u32,
    title: &'static str,
    details: String,
}

impl Refusal {
    /// HTTP 400, which is what Meta answers to nearly everything, throttling included.
    pub fn new(code: u32, title: &'static str, details: impl Into<String>) -> Self {
        Self { status: 400, code, title, details: details.into() }
    }

    pub fn invalid(details: impl Into<String>) -> Self {
        Self::new(100, "Invalid parameter", details)
    }

    pub fn bad_token(details: &str) -> Self {
        Self { status: 401, ..Self::new(190, "Error validating access token", details) }
    }

    pub fn unavailable(details: &str) -> Self {
        Self { status: 503, ..Self::new(133004, "Server temporarily unavailable", details) }
    }

    pub fn into_answer(self) -> Answer {
        let error = json!({
            "message": format!("(#{}) {}", self.code, self.title),
            "type": "OAuthException",
            "code": self.code,
            "error_data": { "messaging_product": "whatsapp", "details": self.details },
            "fbtrace_id": format!("{:016x}", rand::random::<u64>()),
        });
        Answer::Reply(self.status, json!({ "error": error }))
    }
}
