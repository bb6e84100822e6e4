//! What people type and save: text in any encoding, lists, hours and settings.

pub mod hours;
#[cfg(feature = "server")]
pub mod list;
#[cfg(feature = "server")]
pub mod settings;
pub mod text;
pub mod zone;
