//! What people type and save: text in any encoding, lists, hours and settings.

pub mod hours;
pub mod list;
pub mod settings;
pub mod text;
pub mod zone;
