//! What users, apps and providers can do, and the themes from which a scene's steps are drawn.
//!
//! To add a step, give [`Step`] a variant, say in `scene/mod.rs` what it does, and list it in a theme.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use super::plan::is_wanted;
use super::provider::Behaviour::{self, *};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    /// Sync, async, by SQL or in bulk.
    Send(Load),
    /// The same list each time.
    Import,
    /// Into a batch that is outside its hours.
    ImportAtNight,
    Cancel,
    /// By key or by id, in a transaction that commits or rolls back.
    CancelBySql,
    Retry,
    /// Over HTTP, or in a transaction that commits or rolls back.
    CancelTag,
    /// `cancel --older-than`
    CancelOverdue,
    PauseBatch,
    ResumeBatch,
    CancelBatch,
    RetryBatch,
    PauseSession,
    ResumeSession,
    ChangeNumber,
    /// Its backlog goes to its twin, if it has one.
    MoveBacklog,
    /// It is deleted, and another is added under its name.
    ReplaceSession,
    /// The operator adds one, under either spelling of the number.
    OptOut,
    StopWord,
    /// A customer writes, and the provider posts that twice.
    Reply,
    /// The same, quoting a message that is sent.
    Quote,
    Erase,
    /// The app updates a message's `send_at`.
    Postpone,
    /// The provider does this with every call from now on, or else goes by its odds.
    Mood(Option<Behaviour>),
    /// Some of the receipts so far come, in any order, whether or not they have come before.
    Receipts,
    /// For as long as a schedule, an expiry or `resend_unknown_after` takes.
    Wait,
    WaitForRetention,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Load {
    Texts,
    /// A marketing template to everyone.
    Offer,
    /// The same, in a batch.
    Campaign,
    /// The same, in three batches.
    Campaigns,
    /// Five templates to one chat, in a batch or not.
    Series,
    Soon,
    Tomorrow,
    Expiring,
    /// A row that the app's own `CHECK` keeps from being claimed, before some others.
    Guarded,
    /// One text, which replaces the others with its tag.
    Replacement,
    /// Texts, each with a fallback of any kind, which may have one of its own.
    WithFallback,
    /// Texts that are outside their own hours.
    AtNight,
    /// Texts for soon, with `cancelOnReply` if the session has replies.
    Nudges,
    /// Texts of each priority to one chat.
    Priorities,
    /// Documents that are uploaded first.
    Files,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Setting {
    ResendUndelivered,
    ResendUnknown,
    DailyLimit,
    WaitForTemplates,
    /// A low rate limit, so that a backlog lasts.
    Paced,
    /// A second session on the same number sends some of the messages.
    Twin,
    /// Retention may take the imported batch.
    Retention,
    Replies,
    MarketingCap,
    OnlyTo,
    Pauses,
    /// A session at the gateway sends some of the plain texts.
    Gateway,
    KeepBodies,
    /// Its events are pushed to an app that refuses a third of the tries.
    Pushes,
}

/// Features that are likely to meet. Drawing evenly from all steps would seldom bring any four of them together.
struct Theme {
    settings: &'static [Setting],
    moods: &'static [Option<Behaviour>],
    /// A scene opens with the first.
    steps: &'static [Step],
}

const THEMES: [Theme; 19] = {
    use {Load::*, Setting::*, Step::*};
    [
        Theme {
            settings: &[ResendUndelivered, ResendUnknown],
            moods: &[Some(Bounce), Some(ThrottleSlowly), Some(HangUp)],
            steps: &[Send(Campaign), CancelBatch, CancelBatch, RetryBatch, Receipts],
        },
        Theme {
            settings: &[ResendUndelivered],
            moods: &[Some(Bounce), Some(Bounce), Some(BounceAndHangUp), Some(HangUp), Some(Refuse)],
            steps: &[Send(Expiring), Send(Texts), Receipts, Cancel, Retry, Retry, PauseSession, ResumeSession, Wait],
        },
        Theme {
            settings: &[ResendUndelivered, ResendUnknown],
            moods: &[Some(ThrottleSlowly), Some(Bounce), Some(HangUp), Some(AcceptAndHangUp), Some(RejectToken)],
            steps: &[Send(Texts), ReplaceSession, ReplaceSession, ChangeNumber, Receipts],
        },
        Theme {
            settings: &[Paced, Retention],
            moods: &[Some(Accept), None],
            steps: &[Import, PauseBatch, WaitForRetention],
        },
        Theme { settings: &[DailyLimit], moods: &[Some(Accept), None], steps: &[Send(Offer), Erase, ReplaceSession] },
        Theme {
            settings: &[],
            moods: &[Some(Accept), Some(BounceAsOptedOut)],
            steps: &[Send(Offer), Send(Offer), OptOut, StopWord, Erase, Receipts],
        },
        Theme {
            settings: &[WaitForTemplates],
            moods: &[Some(RefuseTemplate), Some(RefuseTemplate), Some(BounceTemplate)],
            steps: &[Send(Campaigns), Send(Series), PauseBatch, PauseBatch, ResumeBatch, Receipts],
        },
        Theme {
            settings: &[WaitForTemplates],
            moods: &[Some(RefuseTemplate)],
            steps: &[Send(Series), Send(Campaigns), PauseBatch, Wait],
        },
        Theme {
            settings: &[ResendUnknown],
            moods: &[Some(HangUp), Some(AcceptAndHangUp)],
            steps: &[Send(Texts), Mood(Some(Refuse)), Retry, Cancel, Wait],
        },
        Theme {
            settings: &[Twin],
            moods: &[Some(Accept), None],
            steps: &[Send(Tomorrow), Send(Soon), Send(Texts), Send(Guarded), Postpone, CancelOverdue, Wait],
        },
        Theme {
            settings: &[ResendUndelivered, Pauses],
            moods: &[Some(ThrottleSlowly), Some(Bounce), Some(HangUp), Some(RejectToken), None],
            steps: &[Send(Texts), CancelTag, CancelTag, Send(Replacement), Send(Soon), Receipts, Retry, PauseSession],
        },
        Theme {
            settings: &[Twin, ResendUnknown],
            moods: &[Some(Refuse), Some(Bounce), Some(AcceptAndHangUp), Some(BounceAsOptedOut), Some(Accept), None],
            steps: &[Send(WithFallback), Send(WithFallback), Receipts, Receipts, Retry, CancelTag, Erase, OptOut, Wait],
        },
        Theme {
            settings: &[Twin, ResendUndelivered, OnlyTo],
            moods: &[Some(RejectToken), Some(ThrottleSlowly), Some(Bounce), Some(Refuse), Some(HangUp)],
            steps: &[Send(WithFallback), PauseSession, Send(WithFallback), Cancel, Retry, Receipts, Wait, MoveBacklog],
        },
        Theme {
            settings: &[Twin, Paced],
            moods: &[Some(RejectToken), Some(ThrottleSlowly), Some(RefuseTemplate), Some(Accept)],
            steps: &[
                Send(Series),
                Send(Texts),
                Send(AtNight),
                MoveBacklog,
                MoveBacklog,
                PauseSession,
                CancelTag,
                Erase,
            ],
        },
        Theme {
            settings: &[Twin, MarketingCap, ResendUndelivered],
            moods: &[Some(Accept), Some(Bounce), Some(AcceptAndHangUp), Some(ThrottleSlowly), None],
            steps: &[Send(Offer), Send(Offer), Send(Campaign), Send(Series), Receipts, Retry],
        },
        Theme {
            settings: &[Replies],
            moods: &[Some(Accept), Some(ThrottleSlowly), Some(RejectToken)],
            steps: &[Send(Nudges), Reply, Reply, Quote, Send(Nudges), StopWord, PauseSession, Erase, Wait],
        },
        Theme {
            settings: &[Gateway, Pushes],
            moods: &[
                Some(AcceptAndHangUp),
                Some(AcceptAndFail),
                Some(HangUp),
                Some(ThrottleSlowly),
                Some(Refuse),
                None,
            ],
            steps: &[Send(Texts), Send(WithFallback), Send(Expiring), CancelBySql, CancelTag, Retry, Erase, OptOut],
        },
        Theme {
            settings: &[KeepBodies, ResendUndelivered],
            moods: &[Some(Accept), Some(Bounce), Some(Bounce), Some(Refuse), Some(HangUp)],
            steps: &[Send(Files), Send(WithFallback), Receipts, Receipts, Retry, Retry, WaitForRetention],
        },
        Theme {
            settings: &[Paced, Pushes],
            moods: &[Some(Accept), Some(Bounce), Some(ThrottleSlowly), None],
            steps: &[
                Send(Priorities),
                Send(Files),
                ImportAtNight,
                CancelBySql,
                CancelBySql,
                ResumeBatch,
                Retry,
                Receipts,
            ],
        },
    ]
};

const STEPS_A_SCENE: usize = 8;

/// A scene's settings and steps: most from its own theme, and the others from any.
pub fn draw(scene: u32, dice: &mut StdRng) -> (Vec<Setting>, Vec<Step>) {
    let own = &THEMES[scene as usize % THEMES.len()];
    let any = |dice: &mut StdRng| &THEMES[dice.random_range(0..THEMES.len())];
    let mood = |theme: &Theme, dice: &mut StdRng| Step::Mood(*theme.moods.choose(dice).expect("a mood"));
    let mut settings = own.settings.to_vec();
    settings.extend(any(dice).settings.iter().filter(|setting| !own.settings.contains(setting)));
    let mut steps = vec![mood(own, dice), own.steps[0]];
    for _ in 0..STEPS_A_SCENE {
        let theme = if dice.random_ratio(1, 4) { any(dice) } else { own };
        let step = *theme.steps.choose(dice).expect("a step");
        steps.push(if dice.random_ratio(1, 6) { mood(theme, dice) } else { step });
    }
    settings.retain(is_wanted);
    steps.retain(is_wanted);
    (settings, steps)
}
