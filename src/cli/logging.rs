//! Logs go to standard error. `RUST_LOG` chooses the level.

use std::io::{IsTerminal, stderr};

use tracing_subscriber::{
    EnvFilter,
    filter::{LevelFilter, filter_fn},
    layer::SubscriberExt,
    util::SubscriberInitExt,
};

use super::output;

#[derive(Debug, Clone, Copy, Default, clap::ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
}

pub fn install(format: Format) {
    let level = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy();
    // At their finer levels, libraries log addresses and frames, which hold secrets and message text.
    let ours_or_a_warning =
        filter_fn(|line| line.target().starts_with("wa_outbox") || *line.level() <= LevelFilter::WARN);
    let registry = tracing_subscriber::registry().with(level).with(ours_or_a_warning);
    let lines = tracing_subscriber::fmt::layer().with_writer(stderr).with_target(false).log_internal_errors(false);
    let _ = match format {
        Format::Text => {
            registry.with(lines.with_ansi(stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())).try_init()
        }
        Format::Json => registry.with(lines.json().flatten_event(true)).try_init(),
    };
}

pub fn fatal(format: Format, error: &anyhow::Error) {
    match format {
        Format::Text => output::note(format_args!("error: {error:#}")),
        Format::Json => tracing::error!("{error:#}"),
    }
}
