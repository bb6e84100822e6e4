//! The size and the settings of a run.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_json::json;

use super::faults::Fault::{self, *};
use crate::support::World;

pub const SERVERS: usize = 3;
pub const SYNC_PRODUCERS: u32 = 10;
/// The crowd's organization.
pub const CROWD: &str = "acme";
/// The crowd's. The last one is narrow: its backlog presses on its limit all the time.
pub const SESSIONS: [&str; 4] = ["main", "second", "third", "narrow"];
/// Another organization, and its session.
pub const NOISY: &str = "noisy";
pub const RETENTION: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub struct Plan {
    pub seed: u64,
    pub scenes: u32,
    /// The crowd's.
    pub messages: u32,
    pub noisy_callers: usize,
    pub faults: u32,
    /// Shuffled anew each time that it is used up, so that the shortest run has all of it.
    pub deck: &'static [Fault],
    pub concurrency: u32,
    /// Multiplies the odds of the provider's mishaps.
    pub mishaps: u32,
    pub provider_timeout: Duration,
    pub patience: Duration,
    pub has_retention: bool,
    wide_rate: u32,
    narrow_rate: u32,
}

/// Many scenes, beside a small crowd.
const MIX: Plan = Plan {
    seed: 1,
    scenes: 57,
    messages: 200,
    noisy_callers: 3,
    faults: 3,
    deck: &[Kill, Freeze, CrashPostgres],
    concurrency: 64,
    mishaps: 3,
    provider_timeout: Duration::from_secs(2),
    patience: Duration::from_mins(20),
    has_retention: true,
    wide_rate: 200,
    narrow_rate: 20,
};

/// A large crowd and every fault, beside a few scenes.
const STORM: Plan = Plan {
    scenes: 19,
    messages: 3000,
    noisy_callers: 24,
    faults: 10,
    deck: &[Kill, Kill, Kill, Kill, Freeze, Freeze, CrashPostgres, SynchronousFailover, LaggingFailover, LapsedCard],
    concurrency: 16,
    provider_timeout: Duration::from_secs(1),
    has_retention: false,
    ..MIX
};

const LONG_STORM: Plan = Plan {
    scenes: 200,
    messages: 200_000,
    faults: 200,
    concurrency: 32,
    mishaps: 1,
    patience: Duration::from_mins(90),
    wide_rate: 500,
    narrow_rate: 60,
    ..STORM
};

impl Plan {
    /// The long run is many quick ones, so that a failure is quick to repeat.
    pub fn mixes() -> Vec<Self> {
        MIX.for_each_seed(if is_long() { 50 } else { 1 })
    }

    pub fn storms() -> Vec<Self> {
        if is_long() { LONG_STORM } else { STORM }.for_each_seed(1)
    }

    fn for_each_seed(self, count: u64) -> Vec<Self> {
        let number = |text: &str| text.trim().parse::<u64>().expect("WA_OUTBOX_MIXER_SEED to be like 7 or 1-20");
        let given = variable("WA_OUTBOX_MIXER_SEED");
        let seeds = match given.split_once('-') {
            Some((first, last)) => number(first)..=number(last),
            None if given.is_empty() => 1..=count,
            None => number(&given)..=number(&given) + (count - 1),
        };
        assert!(!seeds.is_empty(), "WA_OUTBOX_MIXER_SEED names no seed");
        seeds.map(|seed| Self { seed, ..self }).collect()
    }

    pub fn lease(&self) -> Duration {
        self.provider_timeout + Duration::from_secs(2)
    }

    /// For each of the crowd's sessions.
    pub fn rates_and_bursts(&self) -> [(u32, u32); 4] {
        let wide = (self.wide_rate, self.wide_rate / 5);
        [wide, wide, wide, (self.narrow_rate, 10)]
    }

    pub fn configure(&self, world: &mut World) {
        let seconds = |span: Duration| format!("{}s", span.as_secs());
        world.set("http.sync_wait", "1500ms").set("worker.concurrency", self.concurrency);
        world.set("worker.provider_timeout", seconds(self.provider_timeout)).set("worker.lease", seconds(self.lease()));
        world.set("worker.retry_min", "50ms").set("worker.retry_max", "500ms").set("sessions", ());
        world.set("worker.receipt_wait", "500ms").set("retention", self.has_retention.then(|| seconds(RETENTION)));
        for (name, (count, burst)) in SESSIONS.into_iter().zip(self.rates_and_bursts()) {
            world
                .cloud(name)
                .set(&format!("sessions.{name}.limits"), json!([{ "count": count, "per": "1s", "burst": burst }]))
                .set(&format!("sessions.{name}.resend_undelivered"), true);
        }
        world.cloud(NOISY).set(&format!("sessions.{NOISY}.organization"), NOISY);
    }
}

fn is_long() -> bool {
    match variable("WA_OUTBOX_MIXER").as_str() {
        "" | "quick" => false,
        "long" => true,
        other => panic!("WA_OUTBOX_MIXER must be `quick` or `long`, not `{other}`"),
    }
}

/// Whether a step, a setting or a fault is to be drawn. Leaving some out shows which a failure needs.
pub fn is_wanted<T: std::fmt::Debug>(drawn: &T) -> bool {
    let name = format!("{drawn:?}").to_lowercase();
    !variable("WA_OUTBOX_MIXER_WITHOUT").split(',').any(|unwanted| unwanted.trim() == name)
}

/// Trimmed, in lower case, and empty if it is not set.
fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_default().trim().to_lowercase()
}

/// Dice that depend on the seed and their purpose alone, and not on what else has been rolled.
pub fn dice(seed: u64, purpose: impl Hash) -> StdRng {
    let mut hasher = DefaultHasher::new();
    (seed, purpose).hash(&mut hasher);
    StdRng::seed_from_u64(hasher.finish())
}
