//! The settings, their defaults, and the rules between them. `docs/configuration.md` lists them.

mod database_url;
mod origins;
mod platform;
mod secret_keys;
mod session;
mod source;
mod subscription;

use std::{
    net::{SocketAddr, ToSocketAddrs},
    path::Path,
    time::Duration,
};

pub use database_url::DatabaseUrl;
use origins::AllowedOrigins;
pub use platform::{Given, Platform};
use reqwest::Url;
pub use secret_keys::{CannotOpen, SecretKeys};
pub use session::{OnTemplatePaused, PauseBetween, SendingRules, SessionConfig, check_name};
pub use source::{load as load_table, parse_file};
pub use subscription::Subscription;

use crate::input::settings::{ConfigError, Settings};

pub struct Config {
    pub database: Database,
    pub retention: Duration,
    pub http: Http,
    pub worker: Worker,
    pub sessions: Vec<SessionConfig>,
    pub webhooks: Vec<Subscription>,
    pub jwt: Option<Jwt>,
    pub platform: Platform,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NeedsSecretKeys {
    Yes,
    /// They are still used if they can be read.
    No,
}

pub struct Database {
    pub pooled: DatabaseUrl,
    pub direct: DatabaseUrl,
    /// For the API. The workers have a few of their own.
    pub connections: usize,
}

#[derive(Clone)]
pub struct Http {
    pub listen: SocketAddr,
    pub metrics_listen: SocketAddr,
    pub sync_wait: Duration,
    pub request_timeout: Duration,
    pub max_connections: usize,
    pub on_key_mismatch: OnKeyMismatch,
    pub public_url: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnKeyMismatch {
    Replay,
    Reject,
}

#[derive(Debug, Clone, Copy)]
pub struct Worker {
    pub concurrency: usize,
    pub provider_timeout: Duration,
    pub lease: Duration,
    pub max_attempts: u32,
    pub retry_min: Duration,
    pub retry_max: Duration,
    /// How long a probe waits for a `failed` receipt before it counts as good.
    pub receipt_wait: Duration,
}

pub struct Jwt {
    pub jwks_url: Url,
    pub issuer: String,
    pub audience: String,
}

impl Config {
    /// Reads `path`, or else `wa-outbox.toml` if there is one, and lays the environment's overrides on top.
    pub fn load(path: Option<&Path>) -> Result<Self, ConfigError> {
        Self::from_table(source::load(path)?)
    }

    /// For a command that calls nobody, and so may lack the variables that hold providers' and webhooks' secrets.
    pub fn load_offline(path: Option<&Path>, secret_keys: NeedsSecretKeys) -> Result<Self, ConfigError> {
        let mut table = source::load(path)?;
        let read = |table| Self::read(Settings::new(table, "").without_secrets());
        match read(table.clone()) {
            Err(_) if secret_keys == NeedsSecretKeys::No && table.remove("secret_keys").is_some() => read(table),
            config => config,
        }
    }

    /// The table alone, without the environment's overrides.
    pub fn from_table(table: toml::Table) -> Result<Self, ConfigError> {
        Self::read(Settings::new(table, ""))
    }

    fn read(mut root: Settings) -> Result<Self, ConfigError> {
        let http = Http::read(&mut root.table_or_empty("http")?)?;
        let worker = Worker::read(&mut root.table_or_empty("worker")?)?;
        let retention = root.duration("retention")?.unwrap_or(Duration::from_secs(30 * 86_400));
        let platform = Platform::read(&mut root, http.public_url.clone())?;
        let sessions = session::read_all(root.table_or_empty("sessions")?, &platform)?;
        let mut webhooks = root.tables("webhooks")?.unwrap_or_default();
        let webhooks = webhooks.iter_mut().map(Subscription::read).collect::<Result<_, _>>()?;
        let jwt = root.table("jwt")?.map(Jwt::read).transpose()?;
        let database = Database::read(&mut root)?;
        Ok(Self { database, retention, http, worker, sessions, webhooks, jwt, platform })
    }
}

impl Database {
    fn read(root: &mut Settings) -> Result<Self, ConfigError> {
        let from_environment = || std::env::var("DATABASE_URL").ok().filter(|url| !url.trim().is_empty());
        let (url, direct_url) =
            (root.text("database_url")?.or_else(from_environment), root.text("database_direct_url")?);
        let connections = root.number("database_connections", 1..=1000)?.unwrap_or(12) as usize;
        root.finish()?;
        let parse = |name, url: &str| DatabaseUrl::parse(url).map_err(|problem| root.error(name, problem));
        let unset = "is required: set it in the configuration file (--config, or wa-outbox.toml), or set DATABASE_URL";
        let pooled = parse("database_url", &url.ok_or_else(|| root.error("database_url", unset))?)?;
        let direct = direct_url.map_or_else(|| Ok(pooled.clone()), |url| parse("database_direct_url", &url))?;
        Ok(Self { pooled, direct, connections })
    }
}

impl Http {
    fn read(table: &mut Settings) -> Result<Self, ConfigError> {
        let mut address = |name, port| -> Result<SocketAddr, ConfigError> {
            let read = |text: &str| text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6);
            let given = table.parsed(name, "an address and a port, such as \"127.0.0.1:8080\"", read)?;
            Ok(given.unwrap_or(SocketAddr::from(([127, 0, 0, 1], port))))
        };
        let (listen, metrics_listen) = (address("listen", 8080)?, address("metrics_listen", 9464)?);
        if listen == metrics_listen && listen.port() != 0 {
            return Err(table.error("metrics_listen", "must differ from http.listen"));
        }
        let on_key_mismatch =
            table.parsed("on_key_mismatch", "replay or reject", |word| match &*word.to_lowercase() {
                "replay" => Some(OnKeyMismatch::Replay),
                "reject" => Some(OnKeyMismatch::Reject),
                _ => None,
            })?;
        let http = Self {
            listen,
            metrics_listen,
            sync_wait: table.duration("sync_wait")?.unwrap_or(Duration::from_secs(25)),
            request_timeout: table.duration("request_timeout")?.unwrap_or(Duration::from_secs(30)),
            max_connections: table.number("max_connections", 8..=1_000_000)?.unwrap_or(4096) as usize,
            on_key_mismatch: on_key_mismatch.unwrap_or(OnKeyMismatch::Replay),
            public_url: table.base_url("public_url")?,
        };
        table.finish().map(|()| http)
    }
}

impl Default for Worker {
    fn default() -> Self {
        Self {
            concurrency: 256,
            provider_timeout: Duration::from_secs(20),
            lease: Duration::from_secs(60),
            max_attempts: 12,
            retry_min: Duration::from_secs(1),
            retry_max: Duration::from_secs(300),
            receipt_wait: Duration::from_secs(30),
        }
    }
}

impl Worker {
    fn read(table: &mut Settings) -> Result<Self, ConfigError> {
        let default = Self::default();
        let worker = Self {
            concurrency: table.number("concurrency", 1..=65_536)?.map_or(default.concurrency, |given| given as usize),
            provider_timeout: table.duration("provider_timeout")?.unwrap_or(default.provider_timeout),
            lease: table.duration("lease")?.unwrap_or(default.lease),
            max_attempts: table.number("max_attempts", 1..=1_000_000)?.unwrap_or(default.max_attempts),
            retry_min: table.duration("retry_min")?.unwrap_or(default.retry_min),
            retry_max: table.duration("retry_max")?.unwrap_or(default.retry_max),
            receipt_wait: table.duration("receipt_wait")?.unwrap_or(default.receipt_wait),
        };
        table.finish()?;
        let Self { provider_timeout, lease, retry_min, retry_max, .. } = worker;
        if lease <= provider_timeout {
            let problem =
                format!("must be longer than worker.provider_timeout ({provider_timeout:?}), but is {lease:?}");
            return Err(table.error("lease", problem));
        }
        if retry_max < retry_min {
            let problem = format!("must be at least worker.retry_min ({retry_min:?}), but is {retry_max:?}");
            return Err(table.error("retry_max", problem));
        }
        Ok(worker)
    }
}

impl Jwt {
    fn read(mut table: Settings) -> Result<Self, ConfigError> {
        let jwt = Self {
            jwks_url: table.url("jwks_url")?.ok_or_else(|| table.missing("jwks_url"))?,
            issuer: table.required_text("issuer")?,
            audience: table.required_text("audience")?,
        };
        table.finish().map(|()| jwt)
    }
}
