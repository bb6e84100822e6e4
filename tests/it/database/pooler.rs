//! PgBouncer in transaction mode. `WA_OUTBOX_TEST_PGBOUNCER` names another than the installed one.

use std::{
    fs,
    os::unix::{fs::PermissionsExt, process::CommandExt},
    process::{Child, Command, Stdio},
};

use futures_util::future::join_all;
use nix::unistd::{User, geteuid};
use reqwest::Url;
use serde_json::json;
use sqlx::{ConnectOptions, postgres::PgConnectOptions};
use tempfile::TempDir;
use wa_outbox::dev::Port;

use super::{as_released, statements};
use crate::support::{Answer, World, text_to, until};

struct PgBouncer {
    url: String,
    keeps_prepared_statements: bool,
    process: Child,
    _place: (Port, TempDir),
}

impl PgBouncer {
    /// Takes over `database_url`.
    async fn before(world: &mut World, settings: &str) -> Self {
        let installed = || if fs::exists("/usr/sbin/pgbouncer").unwrap() { "/usr/sbin/pgbouncer" } else { "pgbouncer" };
        let program = std::env::var("WA_OUTBOX_TEST_PGBOUNCER").unwrap_or_else(|_| installed().into());
        let banner = Command::new(&program).arg("--version").output().expect("pgbouncer").stdout;
        let minor: u32 = String::from_utf8_lossy(&banner).split('.').nth(1).unwrap().parse().expect("its version");
        let keeps_prepared_statements = minor >= 21;
        let prepared = if keeps_prepared_statements { "max_prepared_statements = 200" } else { "" };

        let (mut url, port, dir) =
            (Url::parse(&world.database.url).unwrap(), Port::any().unwrap(), TempDir::new().unwrap());
        let (host, server_port, own_port) =
            (url.host_str().unwrap(), url.port().unwrap_or(5432), port.address().port());
        fs::set_permissions(&dir, fs::Permissions::from_mode(0o755)).unwrap();
        fs::write(dir.path().join("users"), format!("\"{}\" \"{}\"\n", url.username(), url.password().unwrap()))
            .unwrap();
        let configuration = format!(
            "[databases]\n* = host={host} port={server_port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {own_port}\nunix_socket_dir =\nauth_type = plain\nauth_file = users\n\
             pool_mode = transaction\ndefault_pool_size = 6\nserver_round_robin = 1\n{prepared}\n{settings}\n"
        );
        fs::write(dir.path().join("pgbouncer.ini"), configuration).unwrap();
        let mut command = Command::new(program);
        if geteuid().is_root() {
            command.uid(User::from_name("nobody").unwrap().expect("the user nobody").uid.as_raw());
        }
        let process = command.arg("pgbouncer.ini").current_dir(&dir).stderr(Stdio::null()).spawn().unwrap();
        url.set_host(Some("127.0.0.1")).ok().and(url.set_port(Some(own_port)).ok()).unwrap();
        let (address, url) = (port.address(), String::from(url));
        let pooler = Self { url, keeps_prepared_statements, process, _place: (port, dir) };
        until("PgBouncer", async || std::net::TcpStream::connect(address).is_ok()).await;
        let direct = world.database.url.clone();
        world.set("database_url", &pooler.url).set("database_direct_url", direct);
        pooler
    }
}

impl Drop for PgBouncer {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

#[tokio::test]
#[ignore = "needs pgbouncer"]
async fn every_way_to_send_works_whether_the_pooler_refuses_or_drops_our_options() {
    for settings in ["", "ignore_startup_parameters = options"] {
        let mut world = World::new().await;
        let pooler = PgBouncer::before(&mut world, settings).await;
        let node = world.start().await;
        world.fill("main", 200, 40).await;
        let sender = async |number: u32| {
            for count in 0..10 {
                let body = text_to(&format!("+1555300{number}{count:03}"), "x");
                node.send(&body, None).await.expect(200);
                node.enqueue(&body, None).await.expect(202);
            }
        };
        join_all((0..6).map(sender)).await;
        assert_eq!((world.settled().await, world.provider.count()), (json!({"sent": 320}), 320));
        assert_eq!(node.events().await.len(), 320);

        let finding = if pooler.keeps_prepared_statements { "it keeps prepared" } else { "keeps no prepared" };
        assert!(world.run(&["check"]).await.success().contains(finding));
    }
}

#[tokio::test]
#[ignore = "needs pgbouncer"]
async fn an_upgrade_through_the_pooler_leaves_nothing_behind_for_its_other_clients() {
    let mut world = as_released(World::new().await).await;
    let pooler = PgBouncer::before(&mut world, "").await;
    world.set("database_direct_url", ()).migrate().await;
    let locks = "SELECT pid FROM pg_locks WHERE locktype = 'advisory'
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
    assert!(world.rows(locks).await.is_empty());
    let clean = "DO $$ BEGIN
        ASSERT NOT EXISTS (SELECT FROM pg_prepared_statements WHERE name LIKE 'sqlx%');
        ASSERT NOT EXISTS (SELECT FROM pg_settings WHERE source = 'session' AND name LIKE '%timeout');
    END $$";
    let options: PgConnectOptions = pooler.url.parse().unwrap();
    let mut app = options.extra_float_digits(None).connect().await.unwrap();
    // Each goes to the next server connection.
    for _ in 0..6 {
        sqlx::raw_sql(clean).execute(&mut app).await.unwrap();
    }
}

#[tokio::test]
#[ignore = "needs pgbouncer"]
async fn a_slow_statement_is_canceled_through_the_pooler() {
    let mut world = World::new().await;
    let _pooler = PgBouncer::before(&mut world, "").await;
    statements::assert_slow_statements_are_canceled(&mut world).await;
}

#[tokio::test]
#[ignore = "needs pgbouncer"]
async fn the_default_isolation_makes_no_difference_through_the_pooler() {
    let mut world = World::new().await;
    let _pooler = PgBouncer::before(&mut world, "").await;
    statements::assert_the_default_isolation_makes_no_difference(&mut world).await;
}

#[tokio::test]
#[ignore = "needs pgbouncer"]
async fn a_dead_processs_chats_go_on_with_or_without_a_direct_connection() {
    for has_direct_url in [true, false] {
        let mut world = World::new().await;
        world.provider.answer(|call| async move { if call.number == 1 { Answer::Hang } else { call.accept() } });
        world.set("worker.provider_timeout", "5m").set("worker.lease", "6m").migrate().await;
        let _pooler = PgBouncer::before(&mut world, "").await;
        if !has_direct_url {
            world.set("database_direct_url", ());
        }
        let node = world.start_with(&["--no-migrate"]).await;
        world.fill("main", 2, 1).await;
        world.provider.call(1).await;
        until("its first beat", async || !world.rows("SELECT FROM wa_outbox.processes").await.is_empty()).await;
        node.respawn(&world);
        assert_eq!(world.settled().await, json!({"unknown": 1, "sent": 1}), "{has_direct_url}");
    }
}
