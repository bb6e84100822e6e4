//! Upgrades, copies, and what may stand between a process and PostgreSQL.

mod connections;
mod copies;
mod functions;
mod migrating;
mod other_poolers;
mod pooler;
mod rolling;
mod schema_file;
mod second_release;
mod statements;
mod tls;
mod upgrade;

use serde_json::{Value, json};
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use crate::support::{Finished, World};

/// Written by the first release, which was killed in the middle of a call.
const DUMP_1: &str = include_str!("../../releases/1.sql");
/// The same for the second, with batches, opt-outs, waiting messages, stored credentials and an erased person.
const DUMP_2: &str = include_str!("../../releases/2.sql");

/// Runs a script on a connection of its own, which stays open with its settings and any transaction.
async fn session(url: &str, script: &str) -> PgConnection {
    let mut connection = PgConnection::connect(url).await.expect("a connection");
    sqlx::raw_sql(AssertSqlSafe(script)).execute(&mut connection).await.expect("the script");
    connection
}

/// A database as the first release left it, and the sessions that it had.
async fn as_released(mut world: World) -> World {
    session(&world.database.url, DUMP_1).await;
    // However old the dump grows, nothing in it is to be swept away.
    world.cloud("paused").cloud("held").set("retention", "3650d");
    world
}

/// The same for the second release. Its stored session and webhook stay shut, since the world lacks their key.
async fn as_second_release(mut world: World) -> World {
    session(&world.database.url, DUMP_2).await;
    world.cloud("limited").cloud("paused").cloud("brief").set("retention", "3650d");
    world.set("sessions.main.on_template_paused", "wait").set("sessions.brief.keep_bodies", "1s");
    world.set("sessions.limited.portfolio", "small");
    world.set("sessions.limited.recipient_limit", json!({"count": 2, "per": "24h"}));
    // However old the dump grows, its two recipients count.
    world.sql("UPDATE wa_outbox.recipients SET last_at = now()").await;
    world
}

/// Everything in `old` is in `new`, which may add fields.
#[track_caller]
fn assert_keeps(new: &Value, old: &Value, path: &str) {
    match (new, old) {
        (Value::Object(fields), Value::Object(old)) => {
            for (name, value) in old {
                let field = fields.get(name).unwrap_or_else(|| panic!("{path}.{name} is gone"));
                assert_keeps(field, value, &format!("{path}.{name}"));
            }
        }
        (Value::Array(new), Value::Array(old)) if new.len() == old.len() => {
            for (place, (new, old)) in new.iter().zip(old).enumerate() {
                assert_keeps(new, old, &format!("{path}[{place}]"));
            }
        }
        _ => assert_eq!(new, old, "{path}"),
    }
}

#[track_caller]
fn assert_fails(finished: &Finished, words: &str) {
    assert!(finished.code != Some(0) && finished.stderr.contains(words), "{words:?}: {finished:?}");
}
