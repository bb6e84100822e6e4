//! A database for each test, owned by a role with no special powers.

use reqwest::Url;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tokio::sync::OnceCell;
use wa_outbox::dev::Postgres;

/// Names another server for the tests. Its user must be allowed to create roles and databases.
const OTHER_SERVER: &str = "WA_OUTBOX_TEST_DATABASE_URL";

/// When the test ends, the queue's invariants are checked, and it is dropped with its roles.
pub struct Database {
    pub name: String,
    /// As the owner.
    pub url: String,
    server_url: String,
    roles: Vec<String>,
}

impl Database {
    /// On the server that all tests share.
    pub async fn new() -> Self {
        Self::on(shared_server().await).await
    }

    pub async fn on(server_url: &str) -> Self {
        let name = format!("wa_outbox_test_{:016x}", rand::random::<u64>());
        let mut database = Self { name, url: String::new(), server_url: server_url.to_owned(), roles: Vec::new() };
        let owner;
        (owner, database.url) = database.new_role().await;
        let create = format!("CREATE DATABASE {} OWNER {owner} ENCODING 'UTF8' TEMPLATE template0", database.name);
        execute(server_url, [create]).await.expect("a new database");
        database
    }

    /// The name and URL of a new role that may log in, and nothing else.
    pub async fn new_role(&mut self) -> (String, String) {
        let role = format!("{}_{}", self.name, self.roles.len());
        let password = format!("{:032x}", rand::random::<u128>());
        let statements =
            [format!("CREATE ROLE {role} LOGIN PASSWORD '{password}'"), format!("GRANT {role} TO CURRENT_USER")];
        execute(&self.server_url, statements).await.expect("a new role");
        let mut url = Url::parse(&self.admin_url()).expect("a URL");
        url.set_username(&role).and(url.set_password(Some(&password))).expect("a URL with a host");
        self.roles.push(role.clone());
        (role, url.into())
    }

    /// This database, as the user that created it.
    pub fn admin_url(&self) -> String {
        let mut url = Url::parse(&self.server_url).expect("a URL");
        url.set_path(&self.name);
        url.into()
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        let statements =
            [format!("DROP DATABASE {} WITH (FORCE)", self.name), format!("DROP ROLE {}", self.roles.join(", "))];
        // The test's own runtime cannot be entered from a destructor.
        let breaches = std::thread::scope(|scope| {
            let ending = scope.spawn(|| {
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime");
                // A test may leave its own server crashed.
                let breaches = runtime.block_on(broken_invariants(&self.admin_url())).unwrap_or_default();
                let _ = runtime.block_on(execute(&self.server_url, statements));
                breaches
            });
            ending.join().unwrap_or_default()
        });
        assert!(breaches.is_empty() || std::thread::panicking(), "the test left broken invariants: {breaches:#?}");
    }
}

/// An error means that the database has no schema, or is away.
async fn broken_invariants(url: &str) -> sqlx::Result<Vec<String>> {
    let mut connection = PgConnection::connect(url).await?;
    sqlx::raw_sql("SET lock_timeout = '1s'").execute(&mut connection).await?;
    sqlx::query_scalar(include_str!("invariants.sql")).fetch_all(&mut connection).await
}

async fn shared_server() -> &'static str {
    static SERVER: OnceCell<(String, Option<Postgres>)> = OnceCell::const_new();
    let start = async || {
        if let Some(url) = std::env::var(OTHER_SERVER).ok().filter(|url| !url.trim().is_empty()) {
            return (url.trim().to_owned(), None);
        }
        let postgres = Postgres::temporary().await.expect("a private PostgreSQL");
        let url = postgres.database("postgres").await.expect("its URL");
        // No test crashes the shared server, and each dropped database would flush all the others to disk.
        let statements = ["ALTER SYSTEM SET fsync = off", "SELECT pg_reload_conf()"].map(String::from);
        execute(&url, statements).await.expect("settings");
        (url, Some(postgres))
    };
    &SERVER.get_or_init(start).await.0
}

async fn execute(url: &str, statements: impl IntoIterator<Item = String>) -> sqlx::Result<()> {
    let mut connection = PgConnection::connect(url).await?;
    for statement in statements {
        sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut connection).await?;
    }
    connection.close().await
}
