//! Tests of the real binary, against real PostgreSQL and over real sockets.
#![cfg(feature = "server")]

#[allow(dead_code, unused_imports, reason = "the benchmarks share it, and use other parts")]
mod support;

mod app;
mod auth;
mod bad_input;
mod batches;
mod chores;
mod cli;
mod clients;
mod cloud_route;
mod configuration;
mod console;
mod control;
mod crashes;
mod dashboards;
mod database;
mod events;
mod feedback;
mod finding;
mod harness;
mod layers;
mod library;
mod lines;
mod load;
mod manual;
mod media;
mod metrics;
mod mixer;
mod number_health;
mod openapi;
mod order;
mod orms;
mod outages;
mod plans;
mod platform;
mod private_postgres;
mod providers;
mod rate_limits;
mod receipts;
mod recipients;
mod replies;
mod rewinds;
mod sending;
mod simulator;
mod sql;
mod traces;
mod turn;
mod usage;
