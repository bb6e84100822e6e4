//! Of all that may keep a queued message, what its owner is told.

use sqlx::FromRow;

use super::{Time, gate::Hold};
use crate::{
    input::hours::Hours,
    message::{Explanation, WaitReason},
    view::Waiting,
};

/// A queued message's row, its batch and its session, as they stand.
#[derive(Default, FromRow)]
pub struct Circumstances {
    pub now: Time,
    pub send_at: Option<Time>,
    pub due_at: Time,
    pub hours: Option<String>,
    pub zone: Option<String>,
    pub is_being_canceled: bool,
    pub batch_is_paused: bool,
    /// Set while the batch is outside its hours.
    pub batch_opens_at: Option<Time>,
    pub template_is_paused: bool,
    pub is_over_the_limit: bool,
    pub follows_another: bool,
    pub session_is_paused: bool,
    pub hold: Option<Hold>,
    pub resume_at: Option<Time>,
    /// When the session's `pause_between` lets its next message go.
    pub next_send_at: Option<Time>,
    pub has_worker: bool,
}

impl Circumstances {
    /// What needs someone's hand comes before what passes by itself. `last_error` explains the message's own code.
    pub fn waiting(&self, last_error: Option<Explanation>) -> Waiting {
        use WaitReason::*;
        let ahead = |time: Option<Time>| time.filter(|time| *time > self.now);
        let hours =
            self.hours.as_ref().zip(self.zone.as_ref()).and_then(|(hours, zone)| Hours::parse(hours, zone).ok());
        let opens_at = hours.filter(|hours| !hours.include(self.now)).map(|hours| hours.next_change(self.now));
        let (send_at, due_at, next_send_at) = (ahead(self.send_at), ahead(Some(self.due_at)), ahead(self.next_send_at));
        let reasons = [
            (self.is_being_canceled, Canceling, None),
            (self.batch_is_paused, BatchPaused, None),
            (send_at.is_some(), Scheduled, send_at),
            (self.session_is_paused, SessionPaused, None),
            (!self.has_worker, NoWorker, None),
            (self.batch_opens_at.is_some(), BatchHours, ahead(self.batch_opens_at)),
            (opens_at.is_some(), OwnHours, opens_at),
            (self.template_is_paused, TemplatePaused, None),
            (self.is_over_the_limit, RecipientLimit, None),
            (self.hold == Some(Hold::Throttled), SessionThrottled, ahead(self.resume_at)),
            (self.hold.is_some(), SessionHeld, ahead(self.resume_at)),
            (due_at.is_some(), Backoff, due_at),
            (self.follows_another, EarlierMessage, None),
            (next_send_at.is_some(), PauseBetween, next_send_at),
        ];
        let (_, reason, until) = reasons.into_iter().find(|(holds, ..)| *holds).unwrap_or((true, Turn, None));
        // Its own call has shown the cause, which the session's hold only sums up.
        let closer = match reason {
            SessionHeld => last_error.or(self.hold.map(Hold::explain)),
            Backoff => last_error,
            _ => None,
        };
        Waiting { reason, words: closer.unwrap_or(reason.explain()), until }
    }
}
