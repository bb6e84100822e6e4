//! Load from one side stays on that side, and nothing costs more as the history grows.

mod neighbours;
mod polls;
mod retention;
mod streams;

use crate::support::{Node, World, until};

/// Ends the server, and gives how many entries have been read from the table's indexes.
async fn entries_read(world: &World, node: Node, table: &str) -> u64 {
    // A connection reports its reads as it ends.
    node.kill();
    let open = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND application_name ~ 'wa-outbox'";
    until("the server's connections to end", async || world.rows(open).await.is_empty()).await;
    let read = format!("SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE relname = '{table}'");
    world.rows(&read).await[0]["sum"].as_u64().unwrap()
}
