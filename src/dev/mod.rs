//! What `wa-outbox dev`, the tests and the benchmarks run against: a private PostgreSQL and a simulated Cloud API.

mod port;
mod postgres;
mod simulator;

pub use port::Port;
pub use postgres::Postgres;
pub use simulator::Simulator;
