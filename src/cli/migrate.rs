//! `migrate`.

use super::{
    ConfigFile,
    database::{self, Migrations},
    output,
};
use crate::{session, store, worker};

#[derive(clap::Args)]
pub struct Args {
    /// Write the SQL to standard output, for your own migration tool, and touch nothing
    #[arg(long)]
    print: bool,
}

pub async fn run(args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    if args.print {
        return output::line(store::migration_script().trim_end());
    }
    let config = file.load()?;
    let store = database::open(&config.database, Migrations::Apply).await?;
    let sessions = session::register(&store, config.sessions).await?;
    worker::subscribe(&store, &config.webhooks).await?;
    output::line(format_args!("The schema is current. Sessions registered: {}.", sessions.len()))
}
