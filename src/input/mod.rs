//! What people type and save: text in any encoding, lists, hours and settings.

#[cfg(feature = "server")]
pub mod country;
pub mod hours;
#[cfg(feature = "server")]
pub mod list;
#[cfg(feature = "server")]
pub mod settings;
pub mod text;
pub mod zone;
