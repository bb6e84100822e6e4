//! `dev`: the whole product on one machine, with nothing to set up.

use std::{
    fs,
    io::Write,
    net::TcpListener,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, bail};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use toml::toml;

use super::{
    database::{self, Migrations},
    output,
    signals::Signals,
};
use crate::{
    config::{Config, SecretKeys},
    dev::{Postgres, Simulator},
    message::Delivery,
    service::Service,
    store::{Capability, Store},
};

const ORGANIZATION: &str = "default";
const SAMPLE: &str = r#"{"to": "+15550001111", "type": "text", "text": "Hello from wa-outbox"}"#;

#[derive(clap::Args)]
pub struct Args {
    /// Send the sample and exit, on free ports and, without --dir, in a temporary folder
    #[arg(long)]
    once: bool,
    /// Where the database is kept between runs
    #[arg(long, value_name = "FOLDER")]
    dir: Option<PathBuf>,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let mut signals = Signals::catch()?;
    let dir = args.dir.clone().or_else(|| (!args.once).then(Postgres::default_dir));
    let postgres = match &dir {
        Some(dir) => Postgres::start(dir).await?,
        None => Postgres::temporary().await?,
    };
    let result = run_on(&postgres, dir.as_deref(), args.once, &mut signals).await;
    postgres.stop().await;
    result
}

async fn run_on(postgres: &Postgres, dir: Option<&Path>, once: bool, signals: &mut Signals) -> anyhow::Result<()> {
    let (database_url, simulator) = (postgres.database("wa_outbox").await?, simulator(dir).await?);
    let settings = settings(&database_url, &simulator, &secret_key(dir)?, once);
    let config = Config::from_table(settings.clone())?;
    let store = database::open(&config.database, Migrations::Apply).await?;
    let key = api_key(&store, dir, "api-key", &Capability::OF_AN_ORGANIZATION).await?;
    let admin_key = api_key(&store, dir, "admin-key", &[Capability::Admin]).await?;
    let mut service = Service::start(config, store.clone(), None).await?;
    let api = format!("http://{}", service.address);
    simulator.post_receipts_to(format!("{api}/webhooks/main"));
    let config_file = dir.map(|dir| std::path::absolute(dir.join("wa-outbox.toml"))).transpose()?;
    if let Some(path) = &config_file {
        write_private(path, &settings.to_string())?;
    }

    let (psql, metrics) = (postgres.program("psql"), service.metrics_address);
    let tour = async {
        show_sample(&store, &api, &key).await?;
        output::line(format_args!(
            "\nSend over HTTP:\n\ncurl {api}/api/v1/sessions/main/messages -H 'Authorization: Bearer {key}' \
             -H 'Content-Type: application/json' -d '{SAMPLE}'\n\nSend by SQL:\n\n{} {} -c \"INSERT INTO \
             wa_outbox.messages (session, body) VALUES ('main', '{}') RETURNING id, status\"\n",
            shell_word(&psql),
            shell_word(Path::new(&database_url)),
            SAMPLE.replace('"', "\\\""),
        ))?;
        if once {
            return Ok(());
        }
        output::line("Rehearse a failure by sending to one of these numbers:\n")?;
        output::table(
            ["NUMBER", "THE SIMULATOR"],
            Simulator::special_numbers().map(|row| [row.0.into(), row.1.into()]),
        )?;
        output::line(format_args!(
            "\nAdd customers while it runs, as docs/guides/many-customers.md shows:\n\n\
             export API={api} SIMULATOR={} ADMIN={admin_key}",
            simulator.url()
        ))?;
        output::line(format_args!("\nConsole   {api}/console#key={key}\nOperator  {api}/console#key={admin_key}"))?;
        output::line(format_args!("Metrics   http://{metrics}/metrics"))?;
        if let Some(path) = &config_file {
            output::line(format_args!("Commands  wa-outbox --config {} status", shell_word(path)))?;
        }
        output::line("\nCtrl-C stops everything; the database is kept.\n")?;
        Err(service.failure().await)
    };
    let result = tokio::select! {
        result = tour => result,
        _ = signals.next() => Ok(()),
    };
    service.stop().await.and(result)
}

fn settings(database_url: &str, simulator: &Simulator, secret_key: &str, free_ports: bool) -> toml::Table {
    let address = |usual: u16| {
        let port = if !free_ports && TcpListener::bind(("127.0.0.1", usual)).is_ok() { usual } else { 0 };
        format!("127.0.0.1:{port}")
    };
    toml! {
        database_url = database_url
        secret_keys = [secret_key]
        allowed_origins = ["http://127.0.0.1:*", "http://localhost:*", "http://[::1]:*"]

        [http]
        listen = (address(8080))
        metrics_listen = (address(9464))

        // Short, so that a rehearsed failure plays out while you watch.
        [worker]
        provider_timeout = "5s"
        lease = "15s"
        retry_max = "10s"

        [meta_apps.simulator]
        app_secret = (Simulator::APP_SECRET)
        verify_token = (Simulator::VERIFY_TOKEN)

        [sessions.main]
        organization = ORGANIZATION
        base_url = (simulator.url())
        phone_number_id = (Simulator::PHONE_NUMBER_ID)
        token = (Simulator::TOKEN)
        app_secret = (Simulator::APP_SECRET)
        verify_token = (Simulator::VERIFY_TOKEN)
    }
}

/// On its port of the last run if that is free, since stored sessions have its address.
async fn simulator(dir: Option<&Path>) -> anyhow::Result<Simulator> {
    let path = dir.map(|dir| dir.join("simulator-port"));
    let last_port = path.as_ref().and_then(|path| fs::read_to_string(path).ok()?.trim().parse().ok());
    let simulator = match Simulator::start_on(last_port.unwrap_or(0)).await {
        Ok(simulator) => simulator,
        Err(_) => Simulator::start().await?,
    };
    path.map_or(Ok(()), |path| write_private(&path, &simulator.port().to_string()))?;
    Ok(simulator)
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

/// The same key on every run, so that lines saved from an earlier one still work.
async fn api_key(store: &Store, dir: Option<&Path>, file: &str, can: &[Capability]) -> anyhow::Result<String> {
    let path = dir.map(|dir| dir.join(file));
    if let Some(key) = path.as_ref().and_then(|path| fs::read_to_string(path).ok())
        && store.live_key(key.trim()).await?.is_some()
    {
        return Ok(key.trim().to_owned());
    }
    let (_, key) = store.create_key(ORGANIZATION, can).await?;
    path.map_or(Ok(()), |path| write_private(&path, &key))?;
    Ok(key)
}

fn write_private(path: &Path, text: &str) -> anyhow::Result<()> {
    // The folder may belong to the server's user, so a link that was left there is never followed.
    let _ = fs::remove_file(path);
    let file = fs::OpenOptions::new().write(true).create_new(true).mode(0o600).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))
}

async fn show_sample(store: &Store, api: &str, key: &str) -> anyhow::Result<()> {
    if let Some(session) = store.session("main").await? {
        store.set_paused(session.id, false).await?;
    }
    // A chat and a priority of its own, so that a backlog from the last run does not keep it waiting.
    let sample = json!({"to": "+15550001110", "type": "text", "text": "A sample", "priority": "high"});
    let request =
        reqwest::Client::builder().no_proxy().build()?.post(format!("{api}/api/v1/sessions/main/messages?async=true"));
    let answer: Value = request.bearer_auth(key).json(&sample).send().await?.error_for_status()?.json().await?;
    let id = answer["outboxId"].as_str().unwrap_or_default().parse()?;
    let read = async {
        loop {
            match store.message(id).await? {
                Some(message) if message.delivery >= Some(Delivery::Read) => return Ok(message),
                Some(message) if message.status.is_finished() && message.error_code.is_some() => {
                    bail!("the sample is {}: {}", message.status.as_str(), message.error_message.unwrap_or_default())
                }
                _ => sleep(Duration::from_millis(25)).await,
            }
        }
    };
    let message = timeout(Duration::from_secs(40), read).await.context("the sample was not read in time")??;
    output::line(format_args!("\nA sample message, {id}:\n"))?;
    let steps = message.history.iter().flatten().filter_map(|entry| {
        let (step, by) = match (entry.status, entry.delivery) {
            (Some(status), _) => (status.as_str(), "the provider's answer"),
            (None, Some(Delivery::Sent) | None) => return None,
            (None, Some(delivery)) => (delivery.as_str(), "a receipt"),
        };
        Some([format!("{} ms", (entry.at - message.created_at).num_milliseconds()), step.into(), by.into()])
    });
    let queued = ["0 ms".into(), "queued".into(), "POST …/messages?async=true".into()];
    output::table(["AFTER", "IT WAS", "BY"], std::iter::once(queued).chain(steps))
}

fn shell_word(word: &Path) -> String {
    let word = word.to_string_lossy();
    if word.chars().all(|c| c.is_ascii_alphanumeric() || "/._-:@".contains(c)) {
        return word.into_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}
