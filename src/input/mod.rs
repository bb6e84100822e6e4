//! What people type and save: text in any encoding, and tables of settings.

pub mod table;
pub mod text;
