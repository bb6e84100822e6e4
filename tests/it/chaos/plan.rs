//! The size and the settings of a run.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_json::json;

use crate::support::World;

pub const SERVERS: usize = 3;
pub const SYNC_PRODUCERS: u32 = 10;
pub const LEASE: Duration = Duration::from_secs(3);
/// The last one is narrow: its backlog presses on its limit all the time.
pub const SESSIONS: [&str; 4] = ["main", "second", "third", "narrow"];
/// Another organization, and its session.
pub const NOISY: &str = "noisy";

pub struct Plan {
    pub seed: u64,
    pub messages: u32,
    pub faults: u32,
    pub concurrency: u32,
    /// Multiplies the odds of the provider's mishaps.
    pub mishaps: u32,
    pub patience: Duration,
    wide_rate: u32,
    narrow_rate: u32,
}

impl Plan {
    pub fn from_environment() -> Self {
        let seed = std::env::var("WA_OUTBOX_CHAOS_SEED");
        let seed = seed.map_or(1, |seed| seed.trim().parse().expect("WA_OUTBOX_CHAOS_SEED must be a whole number"));
        let minutes = |count: u64| Duration::from_secs(60 * count);
        match std::env::var("WA_OUTBOX_CHAOS").unwrap_or_default().trim().to_lowercase().as_str() {
            "" | "short" => Self {
                seed,
                messages: 3000,
                faults: 10,
                concurrency: 16,
                mishaps: 3,
                patience: minutes(20),
                wide_rate: 200,
                narrow_rate: 20,
            },
            "long" => Self {
                seed,
                messages: 200_000,
                faults: 200,
                concurrency: 32,
                mishaps: 1,
                patience: minutes(90),
                wide_rate: 500,
                narrow_rate: 60,
            },
            other => panic!("WA_OUTBOX_CHAOS must be `short` or `long`, not `{other}`"),
        }
    }

    /// For each of the sessions.
    pub fn rates_and_bursts(&self) -> [(u32, u32); 4] {
        let wide = (self.wide_rate, self.wide_rate / 5);
        [wide, wide, wide, (self.narrow_rate, 10)]
    }

    pub fn configure(&self, world: &mut World) {
        world.set("http.sync_wait", "1500ms").set("worker.concurrency", self.concurrency);
        world.set("worker.provider_timeout", "1s").set("worker.lease", format!("{}s", LEASE.as_secs()));
        world.set("worker.retry_min", "50ms").set("worker.retry_max", "500ms").set("sessions", ());
        world.set("worker.receipt_wait", "500ms");
        for (name, (count, burst)) in SESSIONS.into_iter().zip(self.rates_and_bursts()) {
            world
                .cloud(name)
                .set(&format!("sessions.{name}.limits"), json!([{ "count": count, "per": "1s", "burst": burst }]))
                .set(&format!("sessions.{name}.resend_undelivered"), true);
        }
        world.cloud(NOISY).set(&format!("sessions.{NOISY}.organization"), NOISY);
    }
}

/// Dice that depend on the seed and their purpose alone, and not on what else has been rolled.
pub fn dice(seed: u64, purpose: impl Hash) -> StdRng {
    let mut hasher = DefaultHasher::new();
    (seed, purpose).hash(&mut hasher);
    StdRng::seed_from_u64(hasher.finish())
}
