//! The codes that say why a message is not sent, each with its words and the next step. The API, the commands, the
//! console and a batch's report all take them from here.

use serde::{Deserialize, Serialize};

use self::cure::*;
use super::Status;

/// What happened and what to do now, in plain words.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct Explanation {
    pub meaning: &'static str,
    /// What to do now.
    pub cure: &'static str,
}

/// Next steps that several codes share, the providers' own too.
pub mod cure {
    pub const BY_ITSELF: &str = "While the message is queued, it is tried again without your help.";
    pub const SLOW_DOWN: &str = "The session slows down by itself. If it recurs, lower the session's limit.";
    pub const NEW_MESSAGE: &str = "A retry sends the same body, so mend it in the app and send it under a new key.";
    pub const MEND_SESSION: &str = "Mend the session's settings or the account. Queued messages keep their place.";
    pub const NEW_KEY: &str = "To send it after all, send it under a new key.";
    pub const IN_DOUBT: &str =
        "It may have arrived, and a receipt may still settle that. Check with the recipient or the provider first.";
    pub const FIRST_CALL: &str =
        "The first call may have arrived, though the last one did not. Check with the recipient or the provider first.";
}

macro_rules! error_codes {
    ($($variant:ident = $word:literal, $meaning:literal, $cure:expr;)+) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub enum ErrorCode { $($variant),+ }

        impl ErrorCode {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $word),+ }
            }

            fn words(self) -> Explanation {
                match self { $(Self::$variant => Explanation { meaning: $meaning, cure: $cure }),+ }
            }
        }
    };
}

// No meaning says that nothing was ever sent, since an earlier call of the same message may have gone out.
error_codes! {
    Ambiguous = "ambiguous", "A call ended without a clear answer.", BY_ITSELF;
    AttemptsExhausted = "attempts_exhausted", "The provider failed at every attempt.", "Retry once the cause is gone.";
    Canceled = "canceled", "It was canceled.", NEW_KEY;
    Capped = "capped", "The recipient has had as much marketing lately as the session's cap allows.",
        "There is nothing to mend. Retry it once an earlier message has stopped counting.";
    DeliveryFailed = "delivery_failed", "The provider accepted the message but could not deliver it.",
        "Send it again once the cause is gone.";
    Expired = "expired", "It reached its expiry time in the queue.", NEW_KEY;
    FellBack = "fell_back", "It was still queued when the time of its fallback came, so that was sent instead.",
        "Look at the fallback.";
    LeaseExpired = "lease_expired", "The process that made a call stopped before it recorded the answer.", BY_ITSELF;
    Moved = "moved", "It was moved here from another session.", BY_ITSELF;
    NotAllowed = "not_allowed", "The session sends only to the numbers in its only_to.",
        "Add the recipient to only_to and retry, or send it by another session.";
    NotImplemented = "not_implemented", "The session's provider cannot carry such a message.",
        "Send another type, or by another session, under a new key.";
    NotSent = "not_sent", "A late answer showed that the call sent nothing.", "It is safe to retry.";
    NotStarted = "not_started", "The worker was too busy to start the call in time.", BY_ITSELF;
    OutsideHours = "outside_hours", "It is outside the recipient's own hours.", "It goes out by itself when they begin.";
    PairLimited = "pair_limited", "Too many messages went to this recipient in a short time.", BY_ITSELF;
    ProviderBlocked = "provider_blocked", "The provider rejected the session's credentials or account.", MEND_SESSION;
    ProviderPending = "provider_pending", "The provider has the message and had not finished with it.", BY_ITSELF;
    ProviderRefused = "provider_refused", "The provider refused the message.",
        "Retry only once the cause that it names is gone.";
    ProviderUnavailable = "provider_unavailable", "The provider had a passing fault.", BY_ITSELF;
    ProviderUnknown = "provider_unknown", "The provider does not know whether it sent the message.", IN_DOUBT;
    ProviderUnreachable = "provider_unreachable", "No connection to the provider could be made.", BY_ITSELF;
    RecipientLimit = "recipient_limit", "The daily limit of different recipients is used up.",
        "It goes out by itself as earlier recipients stop counting.";
    Resend = "resend", "It was put back in the queue.", BY_ITSELF;
    Restored = "restored", "The database was restored from a backup, and it may have been sent since.", IN_DOUBT;
    SessionMoved = "session_moved", "A call had no clear answer, and the session has another provider or account now.",
        IN_DOUBT;
    Suppressed = "suppressed", "The recipient has opted out of such messages.",
        "This is as they asked. The list of opt-outs says how and when.";
    TemplatePaused = "template_paused", "Meta has paused its template.",
        "It goes out by itself once the template is active again.";
    Throttled = "throttled", "The provider asked this session to slow down.", SLOW_DOWN;
    ValidationError = "validation_error", "The message is not valid.", NEW_MESSAGE;
}

impl ErrorCode {
    pub fn parse(word: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|code| code.as_str() == word)
    }

    /// For a message with this code and `status`. `of_provider` explains the provider's own code, if that is known.
    /// Where a call may have sent the message, the next step is never one that sends a second copy.
    pub fn explain(self, status: Status, in_doubt: bool, of_provider: Option<Explanation>) -> Explanation {
        let (own, closest) = (self.words(), of_provider.unwrap_or(self.words()));
        let cure = match (status, self) {
            (Status::Unknown, _) => IN_DOUBT,
            (Status::Failed | Status::Sent, _) if in_doubt => FIRST_CALL,
            // It has left the queue, so mending alone does not send it.
            (Status::Sent, _) if closest.cure == MEND_SESSION => "Mend the account, then resend what is undelivered.",
            (_, Self::ProviderRefused | Self::DeliveryFailed | Self::ProviderBlocked | Self::Throttled) => closest.cure,
            // The provider's step may be to send another, which is wrong while this one still goes by itself.
            _ => own.cure,
        };
        Explanation { meaning: closest.meaning, cure }
    }
}

impl std::fmt::Display for ErrorCode {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OF_PROVIDER: Explanation = Explanation { meaning: "Paused.", cure: "Retry, or use another." };

    #[test]
    fn nothing_that_may_have_arrived_is_advised_to_be_sent_again() {
        for (code, of_provider) in ErrorCode::ALL.iter().flat_map(|code| [(code, None), (code, Some(OF_PROVIDER))]) {
            assert_eq!(code.explain(Status::Unknown, false, of_provider).cure, IN_DOUBT);
            assert_eq!(code.explain(Status::Failed, true, of_provider).cure, FIRST_CALL);
            assert_eq!(code.explain(Status::Sent, true, of_provider).cure, FIRST_CALL);
        }
    }

    #[test]
    fn the_providers_step_is_not_given_for_a_message_that_only_waits() {
        assert_eq!(ErrorCode::ProviderRefused.explain(Status::Failed, false, Some(OF_PROVIDER)), OF_PROVIDER);
        let waiting = ErrorCode::TemplatePaused.explain(Status::Queued, false, Some(OF_PROVIDER));
        assert_eq!((waiting.meaning, waiting.cure), ("Paused.", ErrorCode::TemplatePaused.words().cure));
    }

    #[test]
    fn the_manual_lists_every_code_as_it_is_stored() {
        let section = include_str!("../../docs/guarantees.md").split("## Error codes").nth(1).unwrap();
        for code in ErrorCode::ALL {
            assert_eq!(serde_json::json!(code), code.as_str());
            assert!(section.split("\n## ").next().unwrap().contains(&format!("`{code}`")), "{code}");
        }
    }
}
