//! `dev`'s configuration file. It is written once and is the user's from then on, but for the addresses of the
//! database and the simulator, which change with each run.

use std::{
    fs,
    io::{ErrorKind, Write},
    net::{SocketAddr, TcpListener, ToSocketAddrs},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use anyhow::Context;
use toml::{Table, Value};

use super::{Args, ORGANIZATION};
use crate::{
    cli::output,
    config::{self, Config, SecretKeys},
    dev::Simulator,
    input::{settings::ConfigError, text},
};

const LOOPBACK: [&str; 3] = ["http://127.0.0.1:*", "http://localhost:*", "http://[::1]:*"];

pub struct Settings {
    /// `None` in a temporary folder.
    pub path: Option<PathBuf>,
    database_url: String,
    simulator_url: String,
    secret_key: String,
}

impl Settings {
    /// Starts the simulator. Then writes the file, or puts this run's addresses in the one that is there.
    pub async fn prepare(dir: Option<&Path>, database_url: &str) -> anyhow::Result<(Self, Simulator)> {
        let port_file = dir.map(|dir| dir.join("simulator-port"));
        let last_port = port_file.as_ref().and_then(|path| fs::read_to_string(path).ok()?.trim().parse().ok());
        // On the same port if that is free, since stored sessions have its address.
        let simulator = match Simulator::start_on(last_port.unwrap_or(0)).await {
            Ok(simulator) => simulator,
            Err(_) => Simulator::start().await?,
        };
        let settings = Self {
            path: dir.map(|dir| std::path::absolute(dir.join("wa-outbox.toml"))).transpose()?,
            database_url: database_url.to_owned(),
            simulator_url: simulator.url(),
            secret_key: secret_key(dir)?,
        };
        if let Some((path, port_file)) = settings.path.as_ref().zip(port_file) {
            let text = match fs::read(path) {
                Ok(bytes) => settings.readdressed(path, &bytes, last_port)?,
                Err(error) if error.kind() == ErrorKind::NotFound => settings.first_text(),
                Err(error) => return Err(error).with_context(|| format!("cannot read {}", path.display())),
            };
            write_private(path, &text)?;
            write_private(&port_file, &simulator.port().to_string())?;
        }
        Ok((settings, simulator))
    }

    fn first_text(&self) -> String {
        let (database_url, base_url) = (Value::from(&*self.database_url), Value::from(&*self.simulator_url));
        let (secret_keys, allowed_origins) = (Value::from(vec![&*self.secret_key]), Value::from(LOOPBACK.to_vec()));
        format!(
            r#"# This file is yours. `wa-outbox dev` keeps only the addresses of its database and its simulator up to date.
# SIGHUP makes it reread the sessions. Delete the file to start anew.
database_url = {database_url}
secret_keys = {secret_keys}
allowed_origins = {allowed_origins}

# Short, so that a rehearsed failure plays out while you watch.
[worker]
provider_timeout = "5s"
lease = "15s"
retry_max = "10s"

[meta_apps.simulator]
app_secret = "{app_secret}"
verify_token = "{verify_token}"

# Stands in for an SMS provider, as the session of a fallback.
[sessions.sms]
organization = "{ORGANIZATION}"
provider = "simulator"
sms = true

# For another number, copy this table with another name and another last digit of phone_number_id.
[sessions.main]
organization = "{ORGANIZATION}"
base_url = {base_url}
phone_number_id = "{}"
waba_id = "{}"
token = "{}"
app_secret = "{app_secret}"
verify_token = "{verify_token}"
replies = true
stop_words = ["STOP"]
start_words = ["START"]
on_template_paused = "wait"
# resend_undelivered = true
# recipient_limit = {{ count = 10, per = "1m" }}
# limits = [{{ count = 1, per = "5s" }}]
"#,
            Simulator::PHONE_NUMBER_ID,
            Simulator::WABA_ID,
            Simulator::TOKEN,
            app_secret = Simulator::APP_SECRET,
            verify_token = Simulator::VERIFY_TOKEN,
        )
    }

    /// Changes the text itself, so that comments and layout stay.
    fn readdressed(&self, path: &Path, bytes: &[u8], last_port: Option<u16>) -> Result<String, ConfigError> {
        let table = config::parse_file(path, bytes)?;
        let mut text = text::decode(bytes).unwrap_or_default().into_owned();
        let mut replace = |old: &str, new: &str| {
            for quote in ['"', '\''] {
                text = text.replace(&format!("{quote}{old}{quote}"), &Value::from(new).to_string());
            }
        };
        let last_simulator = last_port.map(|port| format!("http://127.0.0.1:{port}"));
        // The first release kept no note of the address, and its `main` always had it.
        let of_main = || table.get("sessions")?.get("main")?.get("base_url")?.as_str();
        if let Some(old) = last_simulator.as_deref().or_else(|| of_main().filter(|url| url.contains("//127.0.0.1:"))) {
            replace(old, &self.simulator_url);
        }
        match table.get("database_url").and_then(Value::as_str) {
            Some(old) if !old.is_empty() => replace(old, &self.database_url),
            Some(_) => {}
            None => text.insert_str(0, &format!("database_url = {}\n", Value::from(&*self.database_url))),
        }
        Ok(text)
    }

    /// As the file is now. The environment overrides nothing here, since it may describe a real deployment.
    pub fn read(&self) -> Result<Config, ConfigError> {
        Config::from_table(self.table()?)
    }

    /// The same, with addresses to listen on that are free.
    pub fn read_to_start(&self, args: &Args) -> Result<Config, ConfigError> {
        let mut config = self.read()?;
        let choose = |asked: Option<SocketAddr>, usual: SocketAddr, flag: &str| match asked {
            Some(asked) => asked,
            None if args.once => SocketAddr::new(usual.ip(), 0),
            None => TcpListener::bind(usual).map_or_else(
                |error| {
                    output::note(format_args!(
                        "warning: cannot have {usual} ({error}), so it takes a free port; {flag} chooses one"
                    ));
                    SocketAddr::new(usual.ip(), 0)
                },
                |_| usual,
            ),
        };
        config.http.listen = choose(args.listen, config.http.listen, "--listen");
        config.http.metrics_listen = choose(args.metrics_listen, config.http.metrics_listen, "--metrics-listen");
        Ok(config)
    }

    /// The settings of this session, if it is there and goes to a simulator, so that a sample reaches no real person.
    pub fn simulated(&self, name: &str) -> Option<Value> {
        let session = self.table().ok()?.get("sessions")?.get(name)?.clone();
        let text = |setting: &str| session.get(setting).and_then(Value::as_str);
        let is_simulated =
            text("provider") == Some("simulator") || text("base_url") == Some(self.simulator_url.as_str());
        (is_simulated && text("organization").is_none_or(|name| name == ORGANIZATION)).then_some(session)
    }

    fn table(&self) -> Result<Table, ConfigError> {
        let mut table = match &self.path {
            Some(path) => {
                let unreadable = |error| ConfigError(format!("{}: cannot be read: {error}", path.display()));
                config::parse_file(path, &fs::read(path).map_err(unreadable)?)?
            }
            None => config::parse_file(Path::new(""), self.first_text().as_bytes())?,
        };
        table.insert("database_url".into(), self.database_url.as_str().into());
        table.remove("database_direct_url");
        table.entry("secret_keys").or_insert_with(|| vec![&*self.secret_key].into());
        table.entry("allowed_origins").or_insert_with(|| LOOPBACK.to_vec().into());
        let sessions = table.get_mut("sessions").and_then(Value::as_table_mut).into_iter().flat_map(Table::iter_mut);
        for session in sessions.filter_map(|(_, session)| session.as_table_mut()) {
            // The default would be Meta itself.
            if session.get("token").and_then(Value::as_str) == Some(Simulator::TOKEN) {
                session.entry("base_url").or_insert_with(|| self.simulator_url.as_str().into());
            }
        }
        Ok(table)
    }
}

/// An address and a port, or a port on loopback.
pub fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.trim();
    let port = text.trim_start_matches(':').parse().ok().map(|port: u16| SocketAddr::from(([127, 0, 0, 1], port)));
    let address = port.or_else(|| text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6));
    address.ok_or("must be a port, or an address and a port such as 0.0.0.0:8080")
}

/// The same on every run, or the stored sessions could not be decrypted.
fn secret_key(dir: Option<&Path>) -> anyhow::Result<String> {
    let path = dir.map(|dir| dir.join("secret-key"));
    if let Some(key) = path.as_ref().and_then(|path| fs::read_to_string(path).ok()) {
        return Ok(key.trim().to_owned());
    }
    let key = SecretKeys::generate();
    path.map_or(Ok(()), |path| write_private(&path, &key))?;
    Ok(key)
}

pub fn write_private(path: &Path, text: &str) -> anyhow::Result<()> {
    // The folder may belong to the server's user, so a link that was left there is never followed.
    let _ = fs::remove_file(path);
    let file = fs::OpenOptions::new().write(true).create_new(true).mode(0o600).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))
}
