//! The Cloud API's replies. Meta throttles with HTTP 400 and reports account faults with 500, so the code decides.

use crate::provider::{
    Class, Outcome, Reply,
    http::{integer, scalar},
};

pub fn classify(reply: &Reply) -> Outcome {
    if reply.is_success() {
        if let Some(id) = scalar(&reply.json["messages"][0]["id"]) {
            return Outcome::Accepted(Some(id));
        }
        if reply.json["success"] == true {
            return Outcome::Accepted(None);
        }
    }
    let error = &reply.json["error"];
    let code = integer(&error["code"]);
    let class = match (code.and_then(class_of), reply.status) {
        (Some(Class::PairLimited), _) => Class::PairLimited,
        (_, 429) => Class::Throttled,
        // "No such object" is filed under bad parameters, but the object is the session's number.
        _ if error["error_subcode"] == 33 => Class::Blocked,
        (Some(class), _) => class,
        (None, 401 | 403) => Class::Blocked,
        (None, 503) => Class::Unavailable,
        // Meta adds codes often; one in its own envelope with a 4xx is a refusal all the same.
        (None, 400..=407 | 409..=499) if code.is_some() => Class::Refused,
        (None, _) => Class::Ambiguous,
    };
    reply.fault(class, &error["code"], &[&error["message"], &error["error_data"]["details"]]).into()
}

#[rustfmt::skip]
pub fn class_of(code: i64) -> Option<Class> {
    Some(match code {
        4 | 80007 | 130429 => Class::Throttled,
        131056 => Class::PairLimited,
        0 | 3 | 10 | 33 | 190 | 200..=299 | 368 | 131005 | 131031 | 131037 | 131042 | 131045 | 131048 | 131064
        | 133010 => Class::Blocked,
        100 | 130403 | 130472 | 130497 | 131008 | 131009 | 131020 | 131021 | 131026 | 131030 | 131041 | 131047
        | 131049..=131053 | 131062 | 131063 | 132000 | 132001 | 132005 | 132007 | 132012 | 132015 | 132016 | 132018
        | 132068 | 132069 | 134011 | 135000 | 137000 => Class::Refused,
        2 | 131016 | 131057 | 133004 | 2494100 => Class::Unavailable,
        1 | 131000 => Class::Ambiguous,
        _ => return None,
    })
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
            (400, Some(139999), Class::Refused),
            (500, Some(131057), Class::Unavailable),
            (503, None, Class::Unavailable),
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
