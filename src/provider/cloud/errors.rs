//! The Cloud API's replies. Meta throttles with HTTP 400 and reports account faults with 500, so the code decides.

use serde_json::Value;

use super::KIND;
use crate::message::chat_jids;
use crate::provider::{Acceptance, Class, Outcome, Reply, codes::Table, http::integer};

pub fn classify(reply: &Reply) -> Outcome {
    if reply.is_success() {
        if let Some(acceptance) = acceptance(reply) {
            return Outcome::Accepted(Some(acceptance));
        }
        if reply.json["success"] == true {
            return Outcome::Accepted(None);
        }
    }
    let error = &reply.json["error"];
    let otherwise = match (integer(&error["code"]), reply.status) {
        (_, 401 | 403) | (None, 404 | 405 | 407) => Class::Blocked,
        (None, 413) => Class::Refused,
        // Meta adds codes often; one in its own envelope with a 4xx is a refusal all the same.
        (Some(_), 400..=407 | 409..=499) => Class::Unexplained,
        _ => Class::Ambiguous,
    };
    let class = Class::of_reply(reply.status, class_in(KIND.codes, reply.status, error), otherwise);
    let mut fault = reply.fault(class, &error["code"], &[&error["message"], &error["error_data"]["details"]]);
    if is_about_the_proof(error) {
        fault.words += " (appsecret_proof = true sends the proof; app_secret must be that of the token's own app)";
    }
    fault.into()
}

/// The On-Premises API answers in the same form.
pub fn acceptance(reply: &Reply) -> Option<Acceptance> {
    let (message, contact) = (&reply.json["messages"][0], &reply.json["contacts"][0]);
    let input = contact["input"].as_str().map(|input| input.trim_start_matches('+'));
    let names = ["wa_id", "user_id", "parent_user_id"].iter().map(|field| &contact[field]);
    Some(Acceptance {
        id: reply.id("/messages/0/id")?,
        names: chat_jids(&names.filter(|name| name.as_str() != input).collect::<Vec<_>>()),
        is_held: message["message_status"] == "held_for_quality_assessment",
    })
}

/// What an error in Meta's envelope says by itself.
pub fn class_in(table: Table, status: u16, error: &Value) -> Option<Class> {
    let code = integer(&error["code"])?;
    // Filed under bad parameters, but about the session: its number is "no such object", or its app wants a proof.
    if error["error_subcode"] == 33
        || code == 100 && error["type"] == "GraphMethodException"
        || is_about_the_proof(error)
    {
        return Some(Class::Blocked);
    }
    // Faults of a token have short codes. WhatsApp's own, of six digits, use these statuses for one message too.
    let is_whatsapps = (100_000..1_000_000).contains(&code) && matches!(status, 401 | 403 | 404);
    table.class(&code.to_string()).or(is_whatsapps.then_some(Class::Unexplained))
}

/// Unlike a missing permission, these stop every call.
pub fn refuses_token(reply: &Reply) -> bool {
    let error = &reply.json["error"];
    reply.status == 401 || matches!(integer(&error["code"]), Some(0 | 102 | 190)) || is_about_the_proof(error)
}

fn is_about_the_proof(error: &Value) -> bool {
    integer(&error["code"]) == Some(100)
        && error["message"].as_str().is_some_and(|words| words.contains("appsecret_proof"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_code_decides_before_the_status() {
        for (status, code, class) in [
            (400, Some(130429), Class::Throttled),
            (400, Some(131056), Class::PairLimited),
            (429, None, Class::Throttled),
            (500, Some(131045), Class::Blocked),
            (401, None, Class::Blocked),
            (403, Some(130497), Class::Refused),
            (400, Some(139999), Class::Unexplained),
            (403, Some(139999), Class::Unexplained),
            (401, Some(104), Class::Blocked),
            (403, Some(131207), Class::Refused),
            (401, Some(138000), Class::Refused),
            (400, Some(2500), Class::Blocked),
            (404, None, Class::Blocked),
            (400, Some(132015), Class::TemplatePaused),
            (400, Some(131050), Class::OptedOut),
            (503, Some(2), Class::Ambiguous),
            (500, Some(131057), Class::Unavailable),
            (503, None, Class::Ambiguous),
            (503, Some(131000), Class::Ambiguous),
            (400, Some(1), Class::Ambiguous),
            (502, None, Class::Ambiguous),
            (302, None, Class::Ambiguous),
            (200, None, Class::Ambiguous),
        ] {
            let reply = Reply { status, headers: Default::default(), json: json!({"error": {"code": code}}) };
            assert!(matches!(classify(&reply), Outcome::Fault(fault) if fault.class == class), "{status} {code:?}");
        }
    }
}
