//! What can be done with the outbox. It knows neither HTTP nor the terminal: `api` and `cli` are fronts on it.

pub mod check;
pub mod group_commit;
