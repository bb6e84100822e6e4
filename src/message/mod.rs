//! What a message is: its body, its recipient, its statuses, and the checks on them. No I/O.
//! The library for apps runs these checks too, so what needs the server's crates is behind its feature.

mod body;
pub mod bounds;
mod cloud_limits;
mod cloud_request;
mod code;
mod contact;
mod extras;
mod fallback;
mod fields;
mod ignored;
pub mod interactive;
pub mod json;
pub mod limits;
pub mod loose;
mod media;
mod menu;
mod options;
#[cfg(feature = "server")]
mod outlook;
#[cfg(feature = "server")]
mod receipt;
mod recipient;
mod rejection;
#[cfg(feature = "server")]
mod reply;
#[cfg(feature = "server")]
mod signal;
mod status;
mod template;
mod vcard;

pub use body::{Body, Content, Message, Poll, TYPES};
pub use cloud_request::CloudRequest;
pub use code::{ErrorCode, Explanation, cure};
pub use contact::{Card, Contact};
pub use extras::{Extras, tag_name};
pub use fallback::Step;
pub use fields::Fields;
pub use ignored::{ignored_fields, ignored_notice};
pub use media::{Media, MediaKind, Source};
pub use menu::{ButtonAction, Buttons, List};
pub use options::{SendOptions, batch_name, check_idempotency_key};
#[cfg(feature = "server")]
pub use outlook::{RetryObstacle, WaitReason};
#[cfg(feature = "server")]
pub use receipt::{Notice, Posted, Receipt};
pub use recipient::{Recipient, has_extension};
pub use rejection::{Rejection, RejectionKind};
#[cfg(feature = "server")]
pub use reply::{Place, Reply, ReplyKind, ReplyMedia};
#[cfg(feature = "server")]
pub use signal::{
    AccountChange, AccountNews, LONGEST_WORD, Scope, Signal, Standing, TemplateNews, chat_jids, other_spelling,
};
pub use status::{Delivery, Failure, Status};
pub use template::{Argument, Slot, Template};
