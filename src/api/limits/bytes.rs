//! The memory that requests may hold, by what it is for: so much in all, and so much for each party.
//!
//! A request takes its kinds in the order of [`Use`], so no two wait for each other. Small and large are apart
//! because a semaphore serves in order, and a text must not wait behind a video.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Party;

/// Up to here a body, or the work on it, counts as small.
pub const SMALL: usize = 256 << 10;

#[derive(Clone, Copy)]
pub enum Use {
    /// A body as it arrives, at whatever pace its sender likes.
    SmallBody,
    LargeBody,
    /// A body's parsed form, and its copies on the way to the database.
    SmallWork,
    LargeWork,
    /// What a caller has not read yet.
    Answer,
    /// The latest events, for all streams of an organization.
    Events,
    /// The buffers of customers' files on their way from a provider.
    Download,
}

impl Use {
    const ALL: [Self; 7] = [
        Self::SmallBody,
        Self::LargeBody,
        Self::SmallWork,
        Self::LargeWork,
        Self::Answer,
        Self::Events,
        Self::Download,
    ];

    pub const fn in_all(self) -> usize {
        let mebibytes = match self {
            Self::SmallBody | Self::SmallWork => 8,
            Self::LargeBody => 56,
            Self::LargeWork => 72,
            Self::Answer => 32,
            Self::Events | Self::Download => 24,
        };
        mebibytes << 20
    }

    const fn for_one_party(self) -> usize {
        let mebibytes = match self {
            Self::SmallBody | Self::SmallWork => 2,
            Self::LargeBody => 26,
            Self::LargeWork => 52,
            Self::Answer | Self::Events => 12,
            Self::Download => 8,
        };
        mebibytes << 20
    }
}

/// A permit a byte, for each use.
#[derive(Clone)]
pub(super) struct Room([Arc<Semaphore>; Use::ALL.len()]);

impl Room {
    pub fn in_all() -> Self {
        Self(Use::ALL.map(|purpose| Arc::new(Semaphore::new(purpose.in_all()))))
    }

    pub fn for_one_party() -> Self {
        Self(Use::ALL.map(|purpose| Arc::new(Semaphore::new(purpose.for_one_party()))))
    }

    fn of(&self, purpose: Use) -> Arc<Semaphore> {
        self.0[purpose as usize].clone()
    }
}

/// Bytes that a request holds. They are given back when it is dropped.
pub struct Reservation {
    own: OwnedSemaphorePermit,
    common: OwnedSemaphorePermit,
    /// A party that nobody holds is made anew, with all its room.
    party: Arc<Party>,
}

impl Party {
    /// Waits behind the party's own requests first. What is larger than its room takes all of that.
    pub async fn reserve(self: &Arc<Self>, purpose: Use, bytes: usize) -> Option<Reservation> {
        let own = self.own.of(purpose).acquire_many_owned(bytes.min(purpose.for_one_party()) as u32).await.ok()?;
        let common = self.common.of(purpose).acquire_many_owned(bytes.min(purpose.in_all()) as u32).await.ok()?;
        Some(Reservation { own, common, party: self.clone() })
    }

    pub fn reserve_if_free(self: &Arc<Self>, purpose: Use, bytes: usize) -> Option<Reservation> {
        let own = self.own.of(purpose).try_acquire_many_owned(bytes.min(purpose.for_one_party()) as u32).ok()?;
        let common = self.common.of(purpose).try_acquire_many_owned(bytes.min(purpose.in_all()) as u32).ok()?;
        Some(Reservation { own, common, party: self.clone() })
    }
}

impl Reservation {
    /// Takes out so many bytes, or as many as are left.
    pub fn split(&mut self, bytes: usize) -> Option<Self> {
        let own = self.own.split(bytes.min(self.own.num_permits()))?;
        let common = self.common.split(bytes.min(self.common.num_permits()))?;
        Some(Self { own, common, party: self.party.clone() })
    }

    /// The same bytes, which keep this memory until the last of them is written or dropped.
    pub fn attach(self, bytes: Bytes) -> Bytes {
        Bytes::from_owner(Charged { bytes, _reserved: self })
    }
}

struct Charged {
    bytes: Bytes,
    _reserved: Reservation,
}

impl AsRef<[u8]> for Charged {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
