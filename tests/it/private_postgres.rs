//! The private PostgreSQL of `dev`, and the tests' own use of it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::signal::killpg;
use nix::unistd::Pid;
use sqlx::{Connection, PgConnection};
use tempfile::TempDir;
use tokio::signal::unix::{SignalKind, signal};
use wa_outbox::dev::Postgres;

use crate::support::{Finished, Proxy, Signal, World, until};

/// Not under `TMPDIR`, which the server's user may not reach when the tests run as root.
fn folder() -> TempDir {
    tempfile::tempdir_in("/tmp").unwrap()
}

async fn ask(url: &str, query: &'static str) -> sqlx::Result<Option<String>> {
    sqlx::query_scalar(query).fetch_optional(&mut PgConnection::connect(url).await?).await
}

async fn failure_to_start(dir: &Path) -> String {
    format!("{:#}", Postgres::start(dir).await.err().expect("a failure"))
}

#[tokio::test]
async fn a_folder_keeps_its_data_and_url_and_serves_one_user_at_a_time() {
    let folder = folder();
    let dir = folder.path().join("it's a $folder");
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
    let postgres = Postgres::start(&dir).await.unwrap();
    let url = postgres.database("app").await.unwrap();
    ask(&url, "CREATE TABLE kept AS SELECT 'größer 👍' AS words").await.unwrap();
    assert!(failure_to_start(&dir).await.contains("in use by another wa-outbox"));
    let pid_file = postgres.data_dir().join("postmaster.pid");
    postgres.stop().await;
    assert!(!pid_file.exists());

    let postgres = Postgres::start(&dir).await.unwrap();
    assert_eq!(postgres.database("app").await.unwrap(), url);
    let mut psql = Command::new(postgres.program("psql"));
    psql.args(["-XAtc", "SELECT length(words) FROM kept", &url]);
    assert_eq!(Finished::of(psql).await.success(), "8");
    postgres.stop().await;

    let _squatter = std::net::TcpListener::bind(reqwest::Url::parse(&url).unwrap().socket_addrs(|| None).unwrap()[0]);
    let postgres = Postgres::start(&dir).await.unwrap();
    assert_ne!(postgres.database("app").await.unwrap(), url, "its last port is taken");
}

#[tokio::test]
async fn a_temporary_server_is_durable_and_private_and_leaves_nothing() {
    let postgres = Postgres::temporary().await.unwrap();
    let url = postgres.database("app").await.unwrap();
    let settings = "SELECT concat_ws(' ', current_setting('fsync'), current_setting('synchronous_commit'),
                    current_setting('listen_addresses'), current_setting('unix_socket_directories'))";
    assert_eq!(ask(&url, settings).await.unwrap().unwrap(), "on on 127.0.0.1 ");

    let mut stranger = reqwest::Url::parse(&url).unwrap();
    stranger.set_password(Some("wrong")).unwrap();
    let refusal = ask(stranger.as_str(), "SELECT 'in'").await.unwrap_err().to_string();
    assert!(refusal.contains("password authentication failed"), "{refusal}");
    let password_file = postgres.data_dir().with_file_name("password");
    assert_eq!(password_file.metadata().unwrap().permissions().mode() & 0o077, 0);
    assert!(postgres.database("no\"; good").await.is_err());

    ask(&url, "CREATE TABLE kept AS SELECT 'committed' AS words").await.unwrap();
    postgres.crash().await;
    assert!(ask(&url, "SELECT 'up'").await.is_err());
    postgres.restart().await.unwrap();
    assert_eq!(ask(&url, "SELECT words FROM kept").await.unwrap().unwrap(), "committed");

    drop(postgres);
    assert!(ask(&url, "SELECT 'up'").await.is_err());
    assert!(!password_file.parent().unwrap().parent().unwrap().exists());
}

#[tokio::test]
async fn a_folder_that_cannot_be_used_is_explained() {
    // Where no PostgreSQL is installed, this fetches one: the starts below must not try to.
    drop(Postgres::temporary().await.unwrap());
    let folder = folder();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
    fs::write(folder.path().join("file"), "").unwrap();
    assert!(failure_to_start(&folder.path().join("file")).await.contains("cannot keep PostgreSQL's files in"));

    fs::create_dir_all(folder.path().join("postgres/data")).unwrap();
    fs::write(folder.path().join("postgres/data/PG_VERSION"), "99\n").unwrap();
    // Programs that are chosen by name are not searched for by their version.
    if std::env::var_os("WA_OUTBOX_POSTGRES_BIN").is_none() {
        assert!(failure_to_start(folder.path()).await.contains("needs PostgreSQL 99"));
    }

    fs::set_permissions(&folder, fs::Permissions::from_mode(0o600)).unwrap();
    let failure = failure_to_start(&folder.path().join("inside")).await;
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o700)).unwrap();
    let cause = if nix::unistd::geteuid().is_root() { "may not enter" } else { "Permission denied" };
    assert!(failure.contains(cause), "{failure}");
}

#[tokio::test]
async fn a_tests_database_belongs_to_a_plain_role_and_its_proxy_can_go_silent() {
    let world = World::new().await;
    let powers = world.rows("SELECT rolsuper OR rolcreatedb AS any FROM pg_roles WHERE rolname = current_user").await;
    assert_eq!(powers[0]["any"], false);

    let proxy = Proxy::to(&world.database.url).await;
    let mut connection = PgConnection::connect(&proxy.url).await.unwrap();
    proxy.go_silent();
    proxy.restore();
    assert!(ask(&proxy.url, "SELECT 'up'").await.is_ok());
    assert!(tokio::time::timeout(Duration::from_millis(200), connection.ping()).await.is_err());
}

/// The test binary runs this test a second time, as the parent that is to be killed.
#[tokio::test]
async fn a_server_outlasts_ctrl_c_but_not_its_killed_parent() {
    const REPORT_TO: &str = "WA_OUTBOX_TEST_REPORT_TO";
    if let Some(dir) = std::env::var_os(REPORT_TO) {
        return be_the_parent(Path::new(&dir)).await;
    }
    let reports = folder();
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", "private_postgres::a_server_outlasts_ctrl_c_but_not_its_killed_parent"]);
    command.env(REPORT_TO, reports.path()).stdout(Stdio::null()).process_group(0);
    let mut parent = tokio::process::Command::from(command).kill_on_drop(true).spawn().unwrap();
    let report = async |name| {
        until(name, async || fs::read_to_string(reports.path().join(name)).ok().filter(|text| !text.is_empty())).await
    };
    let data_dir = report("data_dir").await;

    killpg(Pid::from_raw(parent.id().unwrap().cast_signed()), Signal::SIGINT).unwrap();
    let url = report("url").await;
    assert!(ask(&url, "SELECT 'up'").await.is_ok());

    parent.kill().await.unwrap();
    until("the server to end", async || ask(&url, "SELECT 'up'").await.is_err()).await;
    until("its folder to be removed", async || !Path::new(&data_dir).exists()).await;
}

async fn be_the_parent(reports: &Path) {
    let mut ctrl_c = signal(SignalKind::interrupt()).unwrap();
    let postgres = Postgres::temporary().await.unwrap();
    fs::write(reports.join("data_dir"), postgres.data_dir().to_str().unwrap()).unwrap();
    ctrl_c.recv().await;
    fs::write(reports.join("url"), postgres.database("app").await.unwrap()).unwrap();
    std::future::pending().await
}
