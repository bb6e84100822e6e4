//! A private PostgreSQL, run from the real server programs.

mod account;
mod folder;
mod programs;
mod supervisor;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tokio::sync::Mutex;

use self::account::Account;
use self::folder::Folder;
use self::supervisor::{Shutdown, Supervised};
use super::Port;

const SUPERUSER: &str = "postgres";
const POLL: Duration = Duration::from_millis(10);
/// Long enough to replay a full write-ahead log after a crash.
const START_TIMEOUT: Duration = Duration::from_secs(300);
const SETTINGS: [&str; 5] = [
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "max_connections=400",
    "shared_buffers=512MB",
    "max_wal_size=4GB",
];

/// A durable PostgreSQL on loopback that only the holder of its password can enter.
///
/// It ends with this value or with this process, however that ends. It is tied to no async runtime.
pub struct Postgres {
    // Fields drop in this order: the server must be gone before its port and folder are given up.
    server: Mutex<Option<Supervised>>,
    port: Port,
    folder: Folder,
    programs: PathBuf,
    account: Account,
    password: String,
    /// Variables for the server, from its next start on.
    pub environment: Vec<(String, String)>,
}

impl Postgres {
    /// Starts the server whose data is kept under `dir`, on the port of its last run if that is free.
    pub async fn start(dir: &Path) -> anyhow::Result<Self> {
        let account = Account::for_server()?;
        Self::start_in(Folder::open(dir, &account).await?, account).await
    }

    /// Starts a new server, whose data is removed at the end.
    pub async fn temporary() -> anyhow::Result<Self> {
        let account = Account::for_server()?;
        Self::start_in(Folder::temporary(&account).await?, account).await
    }

    /// Starts a temporary copy of this server, taken by way of `address`. A standby goes on following it there.
    pub async fn copy(&self, address: SocketAddr, as_standby: bool) -> anyhow::Result<Self> {
        let account = Account::for_server()?;
        let copy = Self {
            server: Mutex::new(None),
            port: Port::any()?,
            folder: Folder::temporary(&account).await?,
            programs: self.programs.clone(),
            password: self.password.clone(),
            environment: Vec::new(),
            account,
        };
        let source = format!("postgres://{SUPERUSER}:{}@{address}", self.password);
        let mut arguments =
            ["--checkpoint=fast", "--no-sync", "--dbname", &source, "--pgdata"].map(Into::into).to_vec();
        arguments.push(copy.folder.draft_data(&copy.account)?.into());
        arguments.extend(as_standby.then(|| "--write-recovery-conf".into()));
        if !copy.spawn("pg_basebackup", &arguments).await?.succeeds().await {
            bail!("pg_basebackup failed:\n{}", copy.folder.log_tail());
        }
        copy.folder.adopt_draft()?;
        copy.restart().await?;
        Ok(copy)
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    /// Where `wa-outbox dev` keeps its data.
    pub fn default_dir() -> PathBuf {
        account::own_dir("XDG_DATA_HOME", ".local/share", "/var/lib")
    }

    async fn start_in(folder: Folder, account: Account) -> anyhow::Result<Self> {
        let version = folder.version()?;
        let postgres = Self {
            server: Mutex::new(None),
            programs: programs::find(version, &account)
                .await
                .with_context(|| format!("cannot run PostgreSQL in {}", folder.path().display()))?,
            port: folder.last_port().and_then(Port::exactly).map_or_else(Port::any, Ok)?,
            password: folder.password(&account)?,
            environment: Vec::new(),
            folder,
            account,
        };
        if version.is_none() {
            postgres.initialize().await?;
        }
        postgres.restart().await?;
        postgres.folder.remember_port(postgres.port.address().port())?;
        Ok(postgres)
    }

    /// The superuser's URL of the database `name`, which is created if it is missing.
    pub async fn database(&self, name: &str) -> anyhow::Result<String> {
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
        ensure!(is_plain && (1..64).contains(&name.len()), "a database name is 1 to 63 letters, digits, `_` or `-`");
        let options = PgConnectOptions::new_without_pgpass()
            .host("127.0.0.1")
            .port(self.port.address().port())
            .ssl_mode(PgSslMode::Disable)
            .username(SUPERUSER)
            .password(&self.password)
            .database("postgres");
        let _one_at_a_time = self.server.lock().await;
        let mut connection =
            PgConnection::connect_with(&options).await.context("cannot connect to the private PostgreSQL")?;
        let existing = sqlx::query("SELECT FROM pg_database WHERE datname = $1").bind(name);
        if existing.fetch_optional(&mut connection).await?.is_none() {
            sqlx::query(AssertSqlSafe(format!("CREATE DATABASE \"{name}\""))).execute(&mut connection).await?;
        }
        connection.close().await?;
        Ok(format!("postgres://{SUPERUSER}:{}@{}/{name}", self.password, self.port.address()))
    }

    /// The path of one of PostgreSQL's programs, such as `psql`. One that is not beside the server is left to `PATH`.
    pub fn program(&self, name: &str) -> PathBuf {
        Some(self.programs.join(name)).filter(|path| path.exists()).unwrap_or_else(|| name.into())
    }

    /// The server's data directory.
    pub fn data_dir(&self) -> PathBuf {
        self.folder.data()
    }

    /// Ends the server at once and with no checkpoint, so that [`restart`](Self::restart) has to recover.
    pub async fn crash(&self) {
        if let Some(server) = self.server.lock().await.take() {
            server.stop(Shutdown::Immediate).await;
        }
    }

    /// Starts the server again on the same port, after a clean stop if it is running.
    pub async fn restart(&self) -> anyhow::Result<()> {
        let mut running = self.server.lock().await;
        if let Some(server) = running.take() {
            server.stop(Shutdown::Clean).await;
        }
        let mut arguments = vec!["-D".into(), self.folder.data().into_os_string()];
        let port = format!("port={}", self.port.address().port());
        arguments.extend(SETTINGS.into_iter().chain([port.as_str()]).flat_map(|setting| ["-c".into(), setting.into()]));
        let mut server = self.spawn("postgres", &arguments).await?;
        // Asking the log, and not the port, keeps the password from whoever else may have taken the port.
        let deadline = Instant::now() + START_TIMEOUT;
        while !self.folder.log().contains("database system is ready to accept") {
            if server.exit_status().is_some() || Instant::now() > deadline {
                bail!("PostgreSQL did not start in {}:\n{}", self.folder.path().display(), self.folder.log_tail());
            }
            tokio::time::sleep(POLL).await;
        }
        *running = Some(server);
        Ok(())
    }

    /// Stops the server, and waits until it is gone.
    pub async fn stop(mut self) {
        if let Some(server) = self.server.get_mut().take() {
            server.stop(self.last_shutdown()).await;
        }
    }

    async fn initialize(&self) -> anyhow::Result<()> {
        let draft = self.folder.draft_data(&self.account)?;
        // The password is stored as a SCRAM hash all the same. A SCRAM exchange would have the client do the
        // hashing, which takes a debug build a tenth of a second for each connection.
        let options = ["--auth=password", "--encoding=UTF8", "--locale=C", "--username", SUPERUSER];
        let mut arguments = options.map(Into::into).to_vec();
        arguments.extend(["--pwfile".into(), self.folder.password_file().into(), "--pgdata".into(), draft.into()]);
        if self.folder.is_temporary() {
            arguments.push("--no-sync".into());
        }
        if !self.spawn("initdb", &arguments).await?.succeeds().await {
            bail!("initdb failed in {}:\n{}", self.folder.path().display(), self.folder.log_tail());
        }
        self.folder.adopt_draft()
    }

    async fn spawn(&self, program: &str, arguments: &[std::ffi::OsString]) -> anyhow::Result<Supervised> {
        let mut command = Supervised::command(&self.account, self.last_shutdown());
        command.arg(self.programs.join(program)).args(arguments).envs(self.environment.clone());
        self.folder.attach(&mut command).await?;
        Supervised::spawn(command).with_context(|| format!("cannot run {program}"))
    }

    fn last_shutdown(&self) -> Shutdown {
        if self.folder.is_temporary() { Shutdown::Immediate } else { Shutdown::Clean }
    }
}
