//! Meta's notices of an account's daily limit and standing.

use serde_json::Value;

use crate::{
    input::text::excerpt,
    message::{AccountChange, Standing},
    provider::{
        http::scalar,
        inbound::first,
        webhook::{items, time},
    },
};

/// Meta writes it as a number, with -1 for none, or as a tier such as `TIER_2K`.
pub fn limit(value: &Value) -> Option<AccountChange> {
    let given = first(&[&value["max_daily_conversations_per_business"], &value["max_daily_conversation_per_phone"]]);
    match scalar(given)?.to_uppercase().trim_start_matches("TIER_") {
        "UNLIMITED" | "-1" => Some(AccountChange::Limit(None)),
        count => Some(AccountChange::Limit(Some(count.replace('K', "000").parse().ok()?))),
    }
}

/// `None` for the many events of `account_update` that change nothing about sending.
pub fn update(value: &Value) -> Option<AccountChange> {
    let violation = value["violation_info"]["violation_type"].as_str();
    let restrictions = items(&value["restriction_info"]);
    let change = |standing, detail: Option<&str>, until| {
        let detail = detail.filter(|detail| !detail.is_empty()).map(|detail| excerpt(detail, 300).to_uppercase());
        Some(AccountChange::Standing { standing, detail, until })
    };
    match value["event"].as_str()? {
        "ACCOUNT_RESTRICTION" if !restrictions.is_empty() => {
            let kinds: Vec<_> = restrictions.iter().filter_map(|one| one["restriction_type"].as_str()).collect();
            let ends: Option<Vec<_>> = restrictions.iter().map(|one| time(&one["expiration"])).collect();
            change(Standing::Restricted, Some(&kinds.join(", ")), ends.and_then(|ends| ends.into_iter().max()))
        }
        // The end of a restriction comes as the same event.
        "ACCOUNT_RESTRICTION"
            if violation.is_some_and(|kind| kind.ends_with("RECOVERY") || kind.ends_with("UNBAN")) =>
        {
            change(Standing::Good, None, None)
        }
        "ACCOUNT_RESTRICTION" if violation.is_none() => change(Standing::Restricted, None, None),
        "ACCOUNT_RESTRICTION" | "ACCOUNT_VIOLATION" => change(Standing::Warned, violation, None),
        "DISABLED_UPDATE" => {
            let state = &value["ban_info"]["waba_ban_state"];
            match first(&[&state[0], state]).as_str()? {
                "REINSTATE" => change(Standing::Good, None, None),
                "DISABLE" => change(Standing::Disabled, violation, None),
                other => change(Standing::Warned, Some(other), None),
            }
        }
        event @ "ACCOUNT_DELETED" => change(Standing::Disabled, Some(event), None),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_limit_is_a_number_or_a_tier() {
        let read = |given| limit(&json!({"max_daily_conversations_per_business": given}));
        for (given, count) in [
            (json!(250), Some(250)),
            (json!("TIER_2K"), Some(2000)),
            (json!(-1), None),
            (json!("TIER_UNLIMITED"), None),
        ] {
            assert_eq!(read(given), Some(AccountChange::Limit(count)));
        }
        assert_eq!((read(json!("TIER_NOT_SET")), read(json!(null))), (None, None));
    }

    #[test]
    fn a_standing_follows_the_event() {
        let ban = |state| json!({"event": "DISABLED_UPDATE", "ban_info": {"waba_ban_state": state}});
        let restriction = |expiration| json!({"restriction_type": "R", "expiration": expiration});
        let restricted = json!({"event": "ACCOUNT_RESTRICTION", "restriction_info": [restriction(9), restriction(7)]});
        for (value, expected) in [
            (ban(json!("DISABLE")), Some((Standing::Disabled, None))),
            (ban(json!(["REINSTATE"])), Some((Standing::Good, None))),
            (ban(json!("SCHEDULE_FOR_DISABLE")), Some((Standing::Warned, None))),
            (restricted, Some((Standing::Restricted, Some(9)))),
            (json!({"event": "PARTNER_ADDED"}), None),
        ] {
            let found = update(&value).map(|change| match change {
                AccountChange::Standing { standing, until, .. } => (standing, until.map(|until| until.timestamp())),
                AccountChange::Limit(_) => panic!("a limit"),
            });
            assert_eq!(found, expected, "{value}");
        }
    }
}
