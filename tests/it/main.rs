//! Tests of the real binary, against real PostgreSQL and over real sockets.
#![cfg(feature = "server")]

#[allow(dead_code, unused_imports, reason = "the benchmarks share it, and use other parts")]
mod support;

mod chaos;
mod private_postgres;
mod providers;
mod simulator;
