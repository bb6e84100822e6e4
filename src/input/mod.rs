//! What people type and save: text in any encoding, lists, hours and tables of settings.

pub mod hours;
pub mod list;
pub mod table;
pub mod text;
