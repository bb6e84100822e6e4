//! Why a batch's message did not arrive, for someone who has not read the manual.

use crate::provider::{Explanation, Kind};

/// By the provider's code where that is known, and else by our own.
pub fn explain(provider: &Option<String>, error_code: &Option<String>, provider_code: &Option<String>) -> Explanation {
    let by_provider = || Kind::named(provider.as_deref()?)?.explain(provider_code.as_deref()?);
    let (meaning, cure) = match error_code.as_deref().unwrap_or_default() {
        "validation_error" => ("The message is not valid.", "Send a mended one under a new key."),
        "not_implemented" => ("The session's provider cannot carry this kind of message.", "Use another session."),
        "suppressed" => ("The recipient has opted out.", "Nothing: this is as they asked."),
        "attempts_exhausted" | "not_sent" => ("The provider kept failing, and nothing was sent.", "Retry them."),
        "delivery_failed" => ("The provider accepted it, but could not deliver it.", "See the provider's words."),
        "ambiguous" | "lease_expired" | "provider_pending" | "provider_unknown" | "canceled" | "expired" => {
            ("A call got no usable answer, so it may or may not have arrived.", "Wait: a receipt usually settles it.")
        }
        _ => ("The provider refused it.", "See the provider's words, mend the cause, and retry them."),
    };
    by_provider().unwrap_or(Explanation { meaning, cure })
}
