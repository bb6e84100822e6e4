//! `dev`: the whole product on one machine, with nothing to set up.

mod examples;
mod sample;
mod settings;

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
};

use self::settings::{Settings, write_private};
use super::{output, signals::Signals};
use crate::{
    dev::{Postgres, Simulator},
    outbox::{Outbox, admin::Actor, keys::LiveKeys, setup::Migrations},
    service::Service,
    view::Capability,
};

const ORGANIZATION: &str = "default";
const SAMPLE: &str = r#"{"to": "+15550001111", "type": "text", "text": "Hello from wa-outbox"}"#;

#[derive(clap::Args)]
pub struct Args {
    /// Send the sample and exit, on free ports and, without --dir, in a temporary folder
    #[arg(long)]
    once: bool,
    /// Where the database and the configuration file are kept between runs
    #[arg(long, value_name = "FOLDER")]
    dir: Option<PathBuf>,
    /// The API's port, or its address and port [default: 8080, or a free one]
    #[arg(long, value_name = "ADDRESS", value_parser = settings::address)]
    listen: Option<SocketAddr>,
    /// The same for the metrics [default: 9464, or a free one]
    #[arg(long, value_name = "ADDRESS", value_parser = settings::address)]
    metrics_listen: Option<SocketAddr>,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let mut signals = Signals::catch()?;
    let dir = args.dir.clone().or_else(|| (!args.once).then(Postgres::default_dir));
    let postgres = match &dir {
        Some(dir) => Postgres::start(dir).await?,
        None => Postgres::temporary().await?,
    };
    let result = run_on(&postgres, dir.as_deref(), &args, &mut signals).await;
    postgres.stop().await;
    result
}

async fn run_on(postgres: &Postgres, dir: Option<&Path>, args: &Args, signals: &mut Signals) -> anyhow::Result<()> {
    let database_url = postgres.database("wa_outbox").await?;
    let (settings, simulator) = Settings::prepare(dir, &database_url).await?;
    let config = settings.read_to_start(args)?;
    let outbox = Outbox::open(&config.database, Migrations::Apply).await?;
    let key = api_key(&outbox, dir, "api-key", &Capability::OF_AN_ORGANIZATION).await?;
    let admin_key = api_key(&outbox, dir, "admin-key", &[Capability::Admin]).await?;
    let mut service = Service::start(config, outbox.clone(), None).await?;
    let api = format!("http://{}", reachable(service.address));
    simulator.post_receipts_to(format!("{api}/webhooks/main"));

    let (psql, metrics) = (postgres.program("psql"), reachable(service.metrics_address));
    let tour = async {
        let sample = match settings.simulated("main").is_some() {
            true => sample::show(&outbox, &api, &key).await,
            false => Err(anyhow::anyhow!("the configuration has no session `main` that sends to the simulator")),
        };
        match sample {
            // A limit that is being tried out may hold it back.
            Err(error) if !args.once => output::note(format_args!("warning: no sample: {error:#}")),
            sample => sample?,
        }
        output::line(format_args!(
            "\nSend over HTTP:\n\ncurl {api}/api/v1/sessions/main/messages -H 'Authorization: Bearer {key}' \
             -H 'Content-Type: application/json' -d '{SAMPLE}'\n\nSend by SQL:\n\n{} {} -c \"INSERT INTO \
             wa_outbox.messages (session, body) VALUES ('main', '{}') RETURNING id, status\"\n",
            output::shell_word(&psql),
            output::shell_word(&database_url),
            SAMPLE.replace('"', "\\\""),
        ))?;
        if args.once {
            return Ok(());
        }
        examples::show(&settings, &api, &key)?;
        output::line("Rehearse a failure or an answer by sending to one of these numbers:\n")?;
        output::table(
            ["NUMBER", "THE SIMULATOR"],
            Simulator::special_numbers().map(|row| [row.0.into(), row.1.into()]),
        )?;
        output::line(format_args!(
            "\nThe manual's examples use these, as in docs/guides/many-customers.md:\n\n\
             export API={api} SIMULATOR={} KEY={key} ADMIN={admin_key}",
            simulator.url()
        ))?;
        output::line(format_args!("\nConsole   {api}/console#key={key}\nOperator  {api}/console#key={admin_key}"))?;
        output::line(format_args!("Metrics   http://{metrics}/metrics"))?;
        if let Some(path) = &settings.path {
            output::line(format_args!(
                "Settings  edit {}, then kill -HUP {}",
                output::shell_word(path),
                std::process::id()
            ))?;
            output::line(format_args!("Commands  wa-outbox --config {} status", output::shell_word(path)))?;
        }
        output::line("\nCtrl-C stops everything; the database is kept.\n")
    };
    let result = tokio::select! {
        shown = tour => match shown {
            Ok(()) if !args.once => signals.follow(&mut service, || settings.read()).await,
            shown => shown,
        },
        () = signals.stop() => Ok(()),
    };
    service.stop().await.and(result)
}

/// Where this machine finds what listens on `address`.
fn reachable(address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, address.port()).into() } else { address }
}

/// The same key on every run, so that lines saved from an earlier one still work.
async fn api_key(outbox: &Outbox, dir: Option<&Path>, file: &str, can: &[Capability]) -> anyhow::Result<String> {
    let path = dir.map(|dir| dir.join(file));
    if let Some(key) = path.as_ref().and_then(|path| fs::read_to_string(path).ok())
        && LiveKeys::new(outbox).find(key.trim()).await?.is_some()
    {
        return Ok(key.trim().to_owned());
    }
    let (_, key) = outbox.create_key(ORGANIZATION, can, Actor::CommandLine).await?;
    path.map_or(Ok(()), |path| write_private(&path, &key))?;
    Ok(key)
}
