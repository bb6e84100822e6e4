//! Everything around the servers of one test: a database, a provider, settings and the command line.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use serde::Serialize;
use serde_json::{Value, json};
use sqlx::postgres::PgPoolOptions;
use sqlx::{AssertSqlSafe, PgPool, Transaction};
use tempfile::TempDir;
use wa_outbox::dev::Postgres;

use super::wait::PATIENCE;
use super::{Database, Node, Provider, settings, until, with};

pub const TOKEN: &str = "provider-token-5c1e";
pub const APP_SECRET: &str = "app-secret-77d0";
pub const VERIFY_TOKEN: &str = "verify-token-a41b";

/// An empty database, a provider, and the Cloud API session `main` of the organization `acme`, with no rate limit.
/// Change the settings, then [`start`](Self::start).
pub struct World {
    pub provider: Provider,
    /// Connections as the database's owner.
    pub pool: PgPool,
    pub database: Database,
    /// The configuration file's content.
    pub settings: Value,
    /// Environment variables for the binary.
    pub env: Vec<(String, String)>,
    /// An API key of `acme` that can do everything; empty until the schema is there.
    pub key: String,
    pub binary: PathBuf,
    dir: TempDir,
    postgres: Option<Postgres>,
}

/// A command that has run.
#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// Runs a command to its end.
    pub async fn of(command: Command) -> Self {
        let mut command = tokio::process::Command::from(command);
        let run = command.stdin(Stdio::null()).kill_on_drop(true).output();
        let output = tokio::time::timeout(2 * PATIENCE, run).await.expect("the command to end").expect("the program");
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        assert!(!text(&output.stderr).contains("panicked at"), "{}", text(&output.stderr));
        Self { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// Asserts exit status 0, and gives the output, trimmed.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{self:?}");
        self.stdout.trim().to_owned()
    }
}

impl World {
    pub async fn new() -> Self {
        Self::on(Database::new().await)
    }

    /// With a durable PostgreSQL of its own, which the test may crash.
    pub async fn with_own_postgres() -> Self {
        let postgres = Postgres::temporary().await.expect("a private PostgreSQL");
        let database = Database::on(&postgres.database("postgres").await.expect("its URL")).await;
        Self { postgres: Some(postgres), ..Self::on(database) }
    }

    pub fn on(database: Database) -> Self {
        let mut world = Self {
            provider: Provider::start(),
            pool: PgPoolOptions::new().max_connections(16).connect_lazy(&database.url).expect("a valid URL"),
            settings: json!({
                "database_url": database.url,
                "http": { "sync_wait": "20s" },
                "worker": { "provider_timeout": "10s", "lease": "20s", "retry_min": "100ms", "retry_max": "1s" },
            }),
            env: Vec::new(),
            key: String::new(),
            binary: std::env::var_os("WA_OUTBOX_TEST_BINARY").unwrap_or(env!("CARGO_BIN_EXE_wa-outbox").into()).into(),
            dir: tempfile::tempdir().expect("a folder"),
            postgres: None,
            database,
        };
        world.cloud("main");
        world
    }

    pub fn postgres(&self) -> &Postgres {
        self.postgres.as_ref().expect("a world made by `with_own_postgres`")
    }

    /// The binary's working directory.
    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    /// `set("sessions.main.limits", json!([…]))`; `()` takes a setting out.
    pub fn set(&mut self, path: &str, value: impl Serialize) -> &mut Self {
        settings::set(&mut self.settings, path, json!(value));
        self
    }

    /// For a test that waits for a timeout or for a lease to run out.
    pub fn short_leases(&mut self) -> &mut Self {
        self.set("worker.provider_timeout", "2s").set("worker.lease", "5s")
    }

    /// Adds or replaces a session of `acme` that calls this world's provider. `more` has its own settings.
    pub fn session(&mut self, name: &str, provider: &str, more: Value) -> &mut Self {
        let common =
            json!({ "organization": "acme", "provider": provider, "base_url": self.provider.url(), "limits": [] });
        self.settings["sessions"][name] = with(common, more);
        self
    }

    /// Adds a Cloud API session with a number of its own: 1000 for `main`, then 1001, and so on.
    pub fn cloud(&mut self, name: &str) -> &mut Self {
        let number = 1000 + self.settings["sessions"].as_object().map_or(0, |sessions| sessions.len());
        let settings = json!({
            "phone_number_id": number.to_string(), "token": TOKEN, "app_secret": APP_SECRET, "verify_token": VERIFY_TOKEN,
        });
        self.session(name, "cloud", settings)
    }

    /// The binary, with no argument, and with none of the variables that would change what it does but `env`.
    pub fn bare_command(&self) -> Command {
        let mut command = Command::new(&self.binary);
        for (name, _) in std::env::vars_os() {
            let upper = name.to_string_lossy().to_uppercase();
            if upper.starts_with("WA_OUTBOX_")
                || upper.starts_with("OTEL_")
                || upper.ends_with("_PROXY")
                || ["DATABASE_URL", "RUST_LOG"].contains(&&*upper)
            {
                command.env_remove(name);
            }
        }
        command.envs(self.env.clone()).current_dir(self.dir());
        command
    }

    /// Writes the present settings to a new file.
    pub fn config(&self) -> PathBuf {
        let path = self.dir().join(format!("{:08x}.toml", rand::random::<u32>()));
        std::fs::write(&path, settings::to_toml(&self.settings)).expect("a configuration file");
        path
    }

    /// Runs the binary with the present settings.
    pub async fn run(&self, arguments: &[&str]) -> Finished {
        let mut command = self.bare_command();
        command.arg("--config").arg(self.config()).args(arguments);
        Finished::of(command).await
    }

    pub async fn new_key(&self, organization: &str, capabilities: &str) -> String {
        self.run(&["key", "create", "--org", organization, "--can", capabilities]).await.success()
    }

    /// Creates the schema, the sessions and `key`, so that messages can be queued before any worker runs.
    pub async fn migrate(&mut self) {
        self.run(&["migrate"]).await.success();
        self.key = self.new_key("acme", "send,read,events,manage").await;
    }

    /// Starts a server, and waits until it is ready.
    pub async fn start(&mut self) -> Node {
        self.start_with(&[]).await
    }

    pub async fn start_with(&mut self, arguments: &[&str]) -> Node {
        if self.key.is_empty() {
            self.migrate().await;
        }
        let node = Node::spawn(self, arguments);
        node.wait_until_ready().await;
        node
    }

    /// Runs one or more statements.
    pub async fn sql(&self, script: &str) {
        let done = sqlx::raw_sql(AssertSqlSafe(script)).execute(&self.pool).await;
        done.unwrap_or_else(|error| panic!("{error}: {script:.300}"));
    }

    /// Statements stop at this trigger, such as `AFTER INSERT ON wa_outbox.events`, until the transaction ends.
    pub async fn hold_at(&self, trigger: &str) -> Transaction<'static, sqlx::Postgres> {
        let function = "CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN SET LOCAL lock_timeout = 0; PERFORM pg_advisory_xact_lock(7); RETURN NEW; END'";
        self.sql(&format!("{function}; CREATE TRIGGER hold {trigger} EXECUTE FUNCTION hold()")).await;
        let mut holder = self.pool.begin().await.expect("a transaction");
        sqlx::raw_sql("SELECT pg_advisory_xact_lock(7)").execute(&mut *holder).await.expect("the lock");
        holder
    }

    /// A query's rows, as JSON objects.
    pub async fn rows(&self, query: &str) -> Vec<Value> {
        let wrapped = format!("WITH found AS ({query}) SELECT to_jsonb(found) FROM found");
        let rows = sqlx::query_scalar(AssertSqlSafe(wrapped)).fetch_all(&self.pool).await;
        rows.unwrap_or_else(|error| panic!("{error}: {query:.300}"))
    }

    /// The row of the message with this idempotency key.
    pub async fn message(&self, key: &str) -> Value {
        let query = sqlx::query_scalar("SELECT to_jsonb(m) FROM wa_outbox.messages m WHERE idempotency_key = $1");
        query.bind(key).fetch_one(&self.pool).await.unwrap_or_else(|error| panic!("the message {key}: {error}"))
    }

    /// Waits until the message with this idempotency key has `status`, and gives its row.
    pub async fn reaches(&self, key: &str, status: &str) -> Value {
        let look = async || Some(self.message(key).await).filter(|row| row["status"] == status);
        until(&format!("{key} to be {status}"), look).await
    }

    /// The number of messages by status, such as `{"sent": 3}`.
    pub async fn counts(&self) -> Value {
        let query = "SELECT coalesce(jsonb_object_agg(status, count), '{}')
                     FROM (SELECT status, count(*) FROM wa_outbox.messages GROUP BY 1) counted";
        sqlx::query_scalar(query).fetch_one(&self.pool).await.expect("counts")
    }

    /// Waits until nothing is `queued` or `sending`, and gives the counts.
    pub async fn settled(&self) -> Value {
        let deadline = std::time::Instant::now() + 2 * PATIENCE;
        loop {
            let counts = self.counts().await;
            if counts["queued"].is_null() && counts["sending"].is_null() {
                return counts;
            }
            assert!(std::time::Instant::now() < deadline, "the messages did not settle: {counts}");
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    /// Queues a message by a plain `INSERT`, and gives its id.
    pub async fn insert<'a>(&self, session: &str, body: &Value, key: impl Into<Option<&'a str>>) -> String {
        let insert =
            "INSERT INTO wa_outbox.messages (session, idempotency_key, body) VALUES ($1, $2, $3) RETURNING id::text";
        sqlx::query_scalar(insert)
            .bind(session)
            .bind(key.into())
            .bind(body)
            .fetch_one(&self.pool)
            .await
            .expect("an insert")
    }

    /// Queues the texts `{session}-0`, `{session}-1`…, each its own idempotency key, going round `chats` recipients.
    pub async fn fill(&self, session: &str, count: u32, chats: u32) {
        let insert = "INSERT INTO wa_outbox.messages (session, idempotency_key, body)
                      SELECT $1, $1 || '-' || n,
                             jsonb_build_object('to', '+' || (15551000000 + n % $3), 'type', 'text', 'text', $1 || '-' || n)
                      FROM generate_series(0, $2 - 1) n ORDER BY n";
        let insert = sqlx::query(insert).bind(session).bind(i64::from(count)).bind(i64::from(chats));
        insert.execute(&self.pool).await.expect("a backlog");
    }
}

/// Waits until this database has a server process that meets the condition, or has none.
pub async fn until_activity(world: &World, condition: &str, wanted: bool) {
    let query = format!(
        "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid() AND {condition}"
    );
    until(&format!("{condition} to be {wanted}"), async || world.rows(&query).await.is_empty() != wanted).await;
}
