//! Meta's codes, which resellers pass on too.

use crate::provider::{
    Class::*,
    codes::{Row, cure::*, meaning::*, row},
};

#[rustfmt::skip]
pub const CODES: &[Row] = &[
    row("130429", Throttled, "The number sent and received more messages a second than Meta allows.", SLOW_DOWN),
    row("4 17 341 80007", Throttled, "The app or the business account has used up its calls for now.", SLOW_DOWN),
    row("131056", PairLimited, "Too many messages went to this recipient in a short time.", BY_ITSELF),

    row("0 102 190", Blocked, "The access token has expired or was revoked.", NEW_TOKEN),
    row("3 10 2?? 131005", Blocked, "The token lacks a permission for this number.",
        "Give its user whatsapp_business_messaging and access to the business account."),
    row("33", Blocked, "The sending number was deleted.", MEND_SESSION),
    row("368 131031", Blocked, "Meta has locked the business account.", MEND_SESSION),
    row("2500", Blocked, "Meta does not know the address that was called.",
        "Check the session's base_url, graph_version and phone_number_id."),
    row("131037", Blocked, "The number's display name is not approved yet.", MEND_SESSION),
    row("131042", Blocked, "The business account has a problem with its payment method.",
        "Mend the payment method in Meta's billing settings. Then resend what is undelivered; queued messages keep their place."),
    row("131045 133010", Blocked, "The sending number is not registered with the Cloud API.", MEND_SESSION),
    row("131048", Blocked, "Meta limits this number because recipients blocked or reported it.",
        "Check its quality rating."),
    row("131064", Blocked, "Meta limits this account because its templates had the wrong categories.",
        "Mend the categories. The limit ends by itself after some time."),

    row("132015", TemplatePaused, TEMPLATE_PAUSED, WHEN_ACTIVE),
    row("131050", OptedOut, STOPPED_MARKETING, NEVER_AGAIN),

    row("100", Refused, "Meta does not accept a field of the request.",
        "Its words name the field. If it is the message's, mend it in the app and send it under a new key."),
    row("131008 131009", Refused, BAD_FIELD, NEW_MESSAGE),
    row("135000", Refused, "Meta refused the message without a reason, or dropped it while pacing a campaign.",
        "Check the message, and the account's warnings in WhatsApp Manager."),
    row("130403", Refused, "Your business has blocked this recipient.", "Unblock them, then retry."),
    row("130472", Refused, EXPERIMENT, ANOTHER_WAY),
    row("130497", Refused, "This account may not write to the recipient's country.", ANOTHER_WAY),
    row("131020 131041", Refused, "The group is unknown, or has no other member.", "Check the group's id and members."),
    row("131207", Refused, "Meta has suspended the group.", "Write to its members one by one."),
    row("131021", Refused, "The recipient is the session's own number.", NEW_MESSAGE),
    row("131026", Refused, OUT_OF_REACH, CHECK_NUMBER),
    row("131030", Refused, "A test number may write only to its listed recipients.",
        "List this one with Meta, then retry."),
    row("131047", Refused, WINDOW_CLOSED, USE_TEMPLATE),
    row("131049", Refused, "Meta limits how much marketing one person gets.",
        "Wait a day or more before you send it again."),
    row("131051", Refused, "WhatsApp does not support this type of message.", NEW_MESSAGE),
    row("131052 131053", Refused, BAD_FILE, CHECK_FILE),
    row("131062", Refused, "This message cannot go to a user id.", "Send it to the person's phone number."),
    row("131063", Refused, "Marketing templates are switched off for this account.",
        "Set the session's marketing_route, or switch them on in WhatsApp Manager. Then retry."),
    row("131055 134100", Refused, "The marketing route takes only marketing templates.", OTHER_TEMPLATE),
    // It comes with HTTP 500, and sent nothing all the same.
    row("134102", Refused, "The template or the account cannot use the marketing route.",
        "Check the account's onboarding in WhatsApp Manager, or take marketing_route out. Then retry."),
    row("132000", Refused, "The template takes another number of parameters.", NEW_MESSAGE),
    row("132001", Refused, NO_TEMPLATE, CHECK_TEMPLATE),
    row("132005", Refused, "With its parameters filled in, the template is too long.", NEW_MESSAGE),
    row("132007", Refused, "The template's content breaks WhatsApp's policy.", OTHER_TEMPLATE),
    row("132012 132018", Refused, "A parameter does not have the format that the template defines.", NEW_MESSAGE),
    row("132016", Refused, TEMPLATE_DISABLED, OTHER_TEMPLATE),
    row("132068 132069", Refused, "The message's flow is blocked or throttled.", "Mend the flow, then retry."),
    row("134011", Refused, "The terms for WhatsApp payments are not accepted yet.", "Accept them, then retry."),
    row("137000", Refused, "The recipient's identity has changed since you last confirmed it.",
        "Confirm who has the number before you send it again."),
    row("138000", Refused, "Calling is not switched on for the sending number.", "Switch it on, then retry."),
    // Templates and replies still go, so it must not hold the session.
    row("139200", Refused, "Meta does not let this account use Direct Send, for now or at all.", USE_TEMPLATE),

    row("131057 2494100", Unavailable, "The account is under maintenance, which usually takes a minute.", BY_ITSELF),
    row("134101", Unavailable, "A new template takes up to ten minutes to reach the marketing route.", BY_ITSELF),
    row("131016 133004", Unavailable, "WhatsApp was unavailable for a moment.", BY_ITSELF),
    // Graph has answered with code 2 to requests that it carried out.
    row("1 2 131000", Ambiguous, PROVIDER_FAULT, IN_DOUBT),
];
