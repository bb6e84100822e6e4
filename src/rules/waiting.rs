//! Messages that wait for a template, a batch or the daily limit: what they need, and how closely they are watched.

use std::time::Duration;

use super::pace::Pace;

const CLOSE_INTERVAL: Duration = Duration::from_millis(400);
const LOOSE_INTERVAL: Duration = Duration::from_millis(1500);
/// A notification says when a topic closes, and the claims need no help to pass over its rows.
const IDLE_INTERVAL: Duration = Duration::from_secs(5);

/// What a look at the queue has found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub enum Need {
    BatchClosed,
    TemplateClosed,
    LimitSpent,
    TopicOpened,
    LimitHasRoom,
    LimitHasOldRecipients,
    /// Nothing to do yet, but a template is paused or there is a daily limit, and time alone changes those.
    WatchClosely,
    /// Nothing to do yet, but a batch is closed or will be.
    Watch,
}

impl Need {
    pub fn is_work(self) -> bool {
        !matches!(self, Self::Watch | Self::WatchClosely)
    }
}

/// It rests as long as it has worked, and only a part of that work holds a gate. So most messages find theirs free.
pub fn pace(needs: &[Need]) -> Pace {
    let pace = match (needs.iter().any(|need| need.is_work()), needs.contains(&Need::WatchClosely)) {
        (true, _) => Pace::every(CLOSE_INTERVAL),
        (false, true) => Pace::every(CLOSE_INTERVAL).stretching(100, LOOSE_INTERVAL),
        (false, false) if needs.is_empty() => Pace::every(IDLE_INTERVAL),
        (false, false) => Pace::every(LOOSE_INTERVAL),
    };
    pace.yielding(1).woken_no_sooner_than(Duration::from_millis(50))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::pace::Left;

    #[test]
    fn the_more_time_alone_can_change_the_closer_the_watch() {
        let rest =
            |needs: &[Need]| pace(needs).after(Left::Nothing, Duration::from_millis(8)).unwrap().most.as_millis();
        assert_eq!(rest(&[]), 5000);
        assert_eq!(rest(&[Need::Watch]), 1500);
        assert_eq!(rest(&[Need::Watch, Need::WatchClosely]), 800);
        assert_eq!(rest(&[Need::LimitHasRoom, Need::WatchClosely]), 400);
    }
}
