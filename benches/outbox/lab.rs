//! What every measurement shares: one durable PostgreSQL, the peers, and the scale.

use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use sqlx::PgPool;
use wa_outbox::dev::Postgres;

use crate::peers::Peers;
use crate::receiver::Receiver;
use crate::support::{Database, World};
use crate::usage::Process;
use crate::{Options, Work};

pub struct Lab {
    pub options: Options,
    pub peers: Option<Peers>,
    /// As the superuser.
    pub admin: PgPool,
    admin_url: String,
    pub postgres: Postgres,
}

impl Lab {
    pub async fn set_up(mut options: Options, out: &Path) -> anyhow::Result<Self> {
        let binary = &options.binary;
        options.binary = binary.canonicalize().with_context(|| format!("cannot find {}", binary.display()))?;
        let mut peers = None;
        if !options.no_peers && (options.wants(Work::Drain) || options.wants(Work::Latency)) {
            let installed = Peers::install(&out.join("peers"));
            peers = installed.inspect_err(|error| eprintln!("Measuring without the peers: {error:#}")).ok();
        }
        let postgres = Postgres::temporary().await?;
        let admin_url = postgres.database("postgres").await?;
        let admin = PgPool::connect(&admin_url).await?;
        if options.statements {
            sqlx::raw_sql("ALTER SYSTEM SET shared_preload_libraries = pg_stat_statements").execute(&admin).await?;
            postgres.restart().await?;
            sqlx::raw_sql("CREATE EXTENSION pg_stat_statements").execute(&admin).await?;
        }
        eprintln!("PostgreSQL for this run: {admin_url}, in {}", postgres.data_dir().display());
        Ok(Self { options, peers, admin, admin_url, postgres })
    }

    pub async fn description(&self) -> anyhow::Result<String> {
        let query = "SELECT format('PostgreSQL %s, fsync %s, synchronous_commit %s', current_setting('server_version'),
                                   current_setting('fsync'), current_setting('synchronous_commit'))";
        let postgres: String = sqlx::query_scalar(query).fetch_one(&self.admin).await?;
        let peers = self.peers.as_ref().map_or("no peers", |peers| &peers.versions);
        let Options { runs, scale, .. } = self.options;
        Ok(format!(
            "{} cores; {postgres}; {peers}; median of {runs}; scale {scale}",
            std::thread::available_parallelism()?
        ))
    }

    pub fn scaled(&self, size: u32) -> u32 {
        ((f64::from(size) * self.options.scale) as u32).max(10)
    }

    pub fn scaled_seconds(&self, seconds: u32) -> Duration {
        Duration::from_secs(((f64::from(seconds) * self.options.scale) as u64).max(1))
    }

    pub async fn database(&self) -> Database {
        Database::on(&self.admin_url).await
    }

    /// A migrated database, and default settings with the sessions `s0`, `s1`… calling `receiver`.
    pub async fn world(&self, receiver: &Receiver, sessions: u32) -> World {
        let mut world = World::on(self.database().await);
        world.binary = self.options.binary.clone();
        world.set("http", ()).set("worker", ()).set("sessions", ());
        for name in (0..sessions).map(|n| format!("s{n}")) {
            world.cloud(&name).set(&format!("sessions.{name}.base_url"), format!("http://{}", receiver.address));
        }
        world.migrate().await;
        world
    }

    /// Gives each contender the same start: fresh statistics, and nothing left to write from the filling.
    pub async fn tidy(&self, database: &PgPool) -> anyhow::Result<()> {
        sqlx::raw_sql("VACUUM ANALYZE").execute(database).await?;
        sqlx::raw_sql("CHECKPOINT").execute(&self.admin).await?;
        if self.options.statements {
            sqlx::raw_sql("SELECT pg_stat_statements_reset()").execute(&self.admin).await?;
        }
        Ok(())
    }

    pub fn postmaster(&self) -> anyhow::Result<Process> {
        let pid_file = std::fs::read_to_string(self.postgres.data_dir().join("postmaster.pid"))?;
        Ok(Process(pid_file.lines().next().unwrap_or_default().parse()?))
    }

    pub async fn wal_bytes(&self) -> anyhow::Result<f64> {
        Ok(sqlx::query_scalar("SELECT (pg_current_wal_insert_lsn() - '0/0')::float8").fetch_one(&self.admin).await?)
    }

    pub async fn print_statements(&self) -> anyhow::Result<()> {
        if self.options.statements {
            let query = r"SELECT format('%8s ms %8s calls %9s rows %6s MB of WAL  %s', round(total_exec_time), calls, rows,
                                        round(wal_bytes / 1e6), left(regexp_replace(query, '\s+', ' ', 'g'), 110))
                          FROM pg_stat_statements ORDER BY total_exec_time DESC LIMIT 12";
            let lines: Vec<String> = sqlx::query_scalar(query).fetch_all(&self.admin).await?;
            eprintln!("{}", lines.join("\n"));
        }
        Ok(())
    }
}
