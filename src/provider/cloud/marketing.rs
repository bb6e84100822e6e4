//! Meta's route for marketing templates.

use serde_json::Value;

use crate::provider::{Reply, Stamp, http::integer};

pub const ROUTE: &str = "marketing_messages";

/// Whether this reply sent nothing, and the other route may take the template.
pub fn is_for_the_other_route(payload: &Value, stamp: Stamp, reply: &Reply) -> bool {
    if !stamp.marketing_template {
        return is_switched_off(reply);
    }
    // Its category has changed, or it has not reached this route yet, or the account cannot use the route.
    let is_turned_away = matches!(code(reply), Some(131055 | 134100 | 134101 | 134102 | 131009));
    is_turned_away && payload["product_policy"] != "STRICT"
}

/// The account takes no marketing by the usual route.
pub fn is_switched_off(reply: &Reply) -> bool {
    code(reply) == Some(131063)
}

fn code(reply: &Reply) -> Option<i64> {
    integer(&reply.json["error"]["code"]).filter(|_| !reply.is_success())
}
