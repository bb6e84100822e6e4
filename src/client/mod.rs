//! The library for Rust apps. It builds without the server, and its statements use only the public SQL.

pub mod body;
mod cancel;
mod error;
pub mod events;
mod fallback;
mod message;
mod progress;
mod queue;
pub(crate) mod signature;
pub mod testing;

pub use cancel::{By, Cancellation, cancel};
pub use error::{Error, Invalid, Result};
pub use fallback::Fallback;
pub use message::Message;
pub use progress::{Delivery, Progress, Status, find, status};
pub use queue::{Enqueued, enqueue, enqueue_many};
