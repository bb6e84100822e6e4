//! What can be done with the outbox. It knows neither HTTP nor the terminal: `api` and `cli` are fronts on it.

pub mod act;
pub mod check;
pub mod find;
pub mod group_commit;
mod notices;
pub mod opt_outs;
pub mod posts;
pub mod send_now;
pub mod submit;
