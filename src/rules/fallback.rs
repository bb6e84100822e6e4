//! When a fallback fires: once, and only for a message that surely did not arrive, unless its owner said `evenIfSent`.

use std::time::Duration;

use sqlx::FromRow;
use uuid::Uuid;

use super::{Time, claim::StoredExtras};
use crate::{
    message::{Delivery, ErrorCode, Status},
    provider::{Class, Kind},
};

const WHILE_CALLED: Duration = Duration::from_millis(250);
/// A large batch that waits must not have all its timers looked at all the time.
const WHILE_ITS_BATCH_WAITS: Duration = Duration::from_secs(60);

/// Of the bodies that one transaction copies while it holds a gate.
const MOST_BYTES: usize = 4 << 20;

/// A message whose fallback has not fired.
#[derive(Debug, Clone, FromRow)]
pub struct Original {
    pub id: Uuid,
    pub status: Status,
    pub delivery: Option<Delivery>,
    pub error_code: Option<String>,
    pub provider: String,
    pub provider_code: Option<String>,
    /// The provider's codes in its history, which a retry does not clear.
    pub earlier_codes: Vec<String>,
    /// An earlier call may have sent it. Only the provider's verdict on its idempotency key ends that.
    pub in_doubt: bool,
    /// It was sent again in doubt, so no later answer speaks for the first call.
    pub resent: bool,
    pub has_expired: bool,
    /// The size of its body, if that is large and the fallback copies it.
    #[sqlx(try_from = "i32")]
    pub weight: usize,
    /// A cancel or an erasure has reached it.
    pub is_canceled: bool,
    pub is_opted_out: bool,
    /// The fallback's session and body are still there.
    pub can_be_built: bool,
    pub waits_for_its_batch: bool,
    pub due_since: Time,
    #[sqlx(try_from = "Option<String>")]
    pub extras: StoredExtras,
}

/// A fallback's `after` and `evenIfSent`.
#[derive(Debug, Clone, Copy)]
pub struct Timer {
    pub after: Duration,
    pub even_if_sent: bool,
    /// If the message is outside its own hours: when they begin.
    pub opens_at: Option<Time>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// The timer has nothing more to do. A refusal may still fire the fallback.
    Nothing,
    LookAgainAt(Time),
    Fire,
    /// The message is queued, and must end first.
    WithdrawAndFire,
}

impl Original {
    fn class_of(&self, code: &str) -> Option<Class> {
        Some(Kind::named(&self.provider)?.class_of_receipt(code))
    }

    fn class(&self) -> Option<Class> {
        self.class_of(self.provider_code.as_deref()?)
    }

    fn is_called_off(&self) -> bool {
        self.is_canceled
            || self.has_expired
            || !self.can_be_built
            || self.is_opted_out
            || self
                .provider_code
                .iter()
                .chain(&self.earlier_codes)
                .any(|code| self.class_of(code) == Some(Class::OptedOut))
    }

    fn code(&self) -> Option<ErrorCode> {
        self.error_code.as_deref().and_then(ErrorCode::parse)
    }

    /// Its last call did not arrive, or it never had one in time.
    fn has_failed_to_arrive(&self) -> bool {
        match self.status {
            Status::Failed => matches!(self.code(), Some(ErrorCode::ProviderRefused | ErrorCode::AttemptsExhausted)),
            // Some codes, such as Twilio's 30008, say only that nobody knows what became of it.
            Status::Sent => self.delivery == Some(Delivery::Failed) && self.class() != Some(Class::Ambiguous),
            Status::Canceled => self.code() == Some(ErrorCode::FellBack),
            Status::Queued | Status::Sending | Status::Unknown | Status::Expired => false,
        }
    }

    /// In the commit that has changed it.
    pub fn fires_at_its_end(&self) -> bool {
        self.has_failed_to_arrive() && !self.resent && !self.is_called_off()
    }

    /// A review is left for a timer, and for a fallback that was too heavy to fire at its original's end.
    pub fn at_its_review(&self, now: Time) -> Step {
        if self.fires_at_its_end() {
            return Step::Fire;
        }
        self.timer(now).map_or(Step::Nothing, |timer| self.at_its_timer(timer, now))
    }

    fn timer(&self, now: Time) -> Option<Timer> {
        let extras = self.extras.get()?;
        let fallback = extras.fallback().ok()??;
        Some(Timer { after: fallback.after?, even_if_sent: fallback.even_if_sent, opens_at: extras.opens_at(now) })
    }

    pub fn at_its_timer(&self, timer: Timer, now: Time) -> Step {
        let has_arrived = self.delivery > Some(Delivery::Failed);
        let step = match self.status {
            _ if has_arrived || self.is_called_off() => Step::Nothing,
            Status::Sending => Step::LookAgainAt(now + WHILE_CALLED),
            Status::Queued if timer.even_if_sent || !self.in_doubt => Step::WithdrawAndFire,
            Status::Sent | Status::Unknown if timer.even_if_sent => Step::Fire,
            Status::Failed if self.resent && !timer.even_if_sent => Step::Nothing,
            // After `not_sent`, its lease had run out before the call could start.
            Status::Failed if self.has_failed_to_arrive() || self.code() == Some(ErrorCode::NotSent) => Step::Fire,
            Status::Queued | Status::Sent | Status::Unknown | Status::Failed | Status::Canceled | Status::Expired => {
                Step::Nothing
            }
        };
        // A message that its own hours or its batch hold back is not due, and its fallback would wait as well.
        let time = timer.opens_at.filter(|_| self.status == Status::Queued).unwrap_or(self.due_since) + timer.after;
        match step {
            Step::Nothing => step,
            _ if self.waits_for_its_batch => Step::LookAgainAt(now + timer.after.max(WHILE_ITS_BATCH_WAITS)),
            _ if now < time => Step::LookAgainAt(time),
            Step::LookAgainAt(_) | Step::Fire | Step::WithdrawAndFire => step,
        }
    }
}

/// Takes out those whose fallbacks must wait for another transaction. A lone large one goes.
pub fn split_off_too_heavy(originals: &mut Vec<Original>) -> Vec<Original> {
    let mut bytes = 0;
    let is_too_heavy = |original: &mut Original| {
        let fits = original.weight == 0 || bytes == 0 || bytes + original.weight <= MOST_BYTES;
        bytes += if fits { original.weight } else { 0 };
        !fits
    };
    originals.extract_if(.., is_too_heavy).collect()
}

#[cfg(test)]
impl Original {
    pub(super) fn with_status(status: Status) -> Self {
        Self {
            id: Uuid::nil(),
            status,
            delivery: None,
            error_code: None,
            provider: "cloud".into(),
            provider_code: None,
            earlier_codes: Vec::new(),
            in_doubt: false,
            resent: false,
            has_expired: false,
            weight: 0,
            is_canceled: false,
            is_opted_out: false,
            can_be_built: true,
            waits_for_its_batch: false,
            due_since: Time::default(),
            extras: StoredExtras::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAFE: Timer = Timer { after: Duration::from_secs(30), even_if_sent: false, opens_at: None };
    const BOLD: Timer = Timer { even_if_sent: true, ..SAFE };

    fn at(seconds: u64) -> Time {
        Time::default() + Duration::from_secs(seconds)
    }

    fn ended(status: Status, code: ErrorCode) -> Original {
        Original { error_code: Some(code.to_string()), ..Original::with_status(status) }
    }

    fn sent(delivery: Delivery) -> Original {
        Original { delivery: Some(delivery), ..Original::with_status(Status::Sent) }
    }

    #[test]
    fn of_all_endings_only_those_that_prove_that_nothing_arrived_fire() {
        let all = Status::ALL.into_iter().flat_map(|status| ErrorCode::ALL.iter().map(move |code| (status, *code)));
        let firing: Vec<_> = all.filter(|(status, code)| ended(*status, *code).fires_at_its_end()).collect();
        let refusals = [(Status::Failed, ErrorCode::AttemptsExhausted), (Status::Failed, ErrorCode::ProviderRefused)];
        assert_eq!(firing, [refusals[0], refusals[1], (Status::Canceled, ErrorCode::FellBack)]);
        assert_eq!(Delivery::ALL.map(|it| sent(it).fires_at_its_end()), [false, true, false, false, false]);
        assert!(!Original { resent: true, ..sent(Delivery::Failed) }.fires_at_its_end());
        let by_sms = |code: &str| Original {
            provider: "twilio-sms".into(),
            provider_code: Some(code.into()),
            ..sent(Delivery::Failed)
        };
        assert_eq!(["30005", "30008"].map(|code| by_sms(code).fires_at_its_end()), [true, false]);
    }

    #[test]
    fn nothing_gets_round_a_cancel_an_expiry_or_an_opt_out() {
        let undelivered = || sent(Delivery::Failed);
        for original in [
            Original { is_canceled: true, ..undelivered() },
            Original { is_opted_out: true, ..undelivered() },
            Original { can_be_built: false, ..undelivered() },
            Original { has_expired: true, ..undelivered() },
            Original { provider_code: Some("131050".into()), ..undelivered() },
            Original { earlier_codes: vec!["131050".into(), "131026".into()], ..undelivered() },
        ] {
            assert_eq!((original.fires_at_its_end(), original.at_its_timer(BOLD, at(40))), (false, Step::Nothing));
        }
    }

    #[test]
    fn a_timer_fires_in_doubt_only_with_even_if_sent() {
        let (queued, again) = (Original::with_status(Status::Queued), Step::LookAgainAt(at(30) + WHILE_CALLED));
        let refused = ended(Status::Failed, ErrorCode::ProviderRefused);
        for (original, safe, bold) in [
            (queued.clone(), Step::WithdrawAndFire, Step::WithdrawAndFire),
            (Original { in_doubt: true, ..queued }, Step::Nothing, Step::WithdrawAndFire),
            (Original::with_status(Status::Sending), again, again),
            (Original::with_status(Status::Unknown), Step::Nothing, Step::Fire),
            (sent(Delivery::Sent), Step::Nothing, Step::Fire),
            (sent(Delivery::Failed), Step::Nothing, Step::Fire),
            (sent(Delivery::Delivered), Step::Nothing, Step::Nothing),
            (Original { resent: true, ..refused }, Step::Nothing, Step::Fire),
            (ended(Status::Failed, ErrorCode::NotSent), Step::Fire, Step::Fire),
            (ended(Status::Failed, ErrorCode::Capped), Step::Nothing, Step::Nothing),
        ] {
            assert_eq!([SAFE, BOLD].map(|timer| original.at_its_timer(timer, at(30))), [safe, bold], "{original:?}");
        }
    }

    #[test]
    fn large_files_are_copied_a_few_at_a_time_and_keep_no_text_waiting() {
        let weighing = |mib: usize| Original { weight: mib << 20, ..Original::with_status(Status::Failed) };
        for (all, left) in [([9, 1, 0, 9], [1, 9]), ([3, 2, 1, 1], [2, 1])] {
            let later = split_off_too_heavy(&mut all.map(weighing).into());
            assert_eq!(later.iter().map(|original| original.weight >> 20).collect::<Vec<_>>(), left);
        }
    }

    #[test]
    fn the_wait_counts_from_when_the_message_is_free_to_go() {
        let queued = Original { due_since: at(10), ..Original::with_status(Status::Queued) };
        assert_eq!(queued.at_its_timer(SAFE, at(39)), Step::LookAgainAt(at(40)));
        assert_eq!(queued.at_its_timer(Timer { opens_at: Some(at(500)), ..SAFE }, at(99)), Step::LookAgainAt(at(530)));
        assert_eq!(sent(Delivery::Sent).at_its_timer(Timer { opens_at: Some(at(500)), ..BOLD }, at(99)), Step::Fire);
        let paused = Original { waits_for_its_batch: true, ..queued };
        assert_eq!(paused.at_its_timer(SAFE, at(99)), Step::LookAgainAt(at(159)));
    }
}
