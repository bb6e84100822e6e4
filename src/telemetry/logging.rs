//! Logs go to standard error. `RUST_LOG` chooses the level.

use std::{
    cell::RefCell,
    io::{self, IsTerminal, Write, stderr},
};

use tracing_subscriber::{
    EnvFilter,
    filter::{LevelFilter, filter_fn},
    layer::SubscriberExt,
    util::SubscriberInitExt,
};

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
    let lines = tracing_subscriber::fmt::layer().with_writer(|| Output).with_target(false).log_internal_errors(false);
    let _ = match format {
        Format::Text => {
            registry.with(lines.with_ansi(stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())).try_init()
        }
        Format::Json => registry.with(lines.json().flatten_event(true)).try_init(),
    };
}

thread_local! {
    static GATHERED: RefCell<Option<Vec<u8>>> = const { RefCell::new(None) };
}

/// Gathers the lines that `log` writes, which saves a system call for each.
pub fn in_one_write(log: impl FnOnce()) {
    GATHERED.set(Some(Vec::new()));
    log();
    let _ = stderr().write_all(&GATHERED.take().unwrap_or_default());
}

struct Output;

impl Write for Output {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        GATHERED.with_borrow_mut(|gathered| match gathered {
            Some(lines) => lines.write(line),
            None => stderr().write_all(line).map(|()| line.len()),
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
