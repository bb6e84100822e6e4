use std::{
    fs::{self, File, Permissions},
    net::TcpListener,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use nix::{sys::signal::kill, unistd::Pid};
use serde_json::Value;
use wa_outbox::dev::Port;

use crate::support::{Finished, Provider, Signal, World, until};

struct Dev {
    process: tokio::process::Child,
    screen: PathBuf,
}

impl Dev {
    /// On the usual ports. Only one test may, since two that start together both find them free.
    async fn start(world: &World, dir: &Path) -> Self {
        Self::start_with(world, dir, &[]).await
    }

    async fn start_with(world: &World, dir: &Path, arguments: &[&str]) -> Self {
        let screen = world.dir().join("screen");
        let (mut command, file) = (tokio::process::Command::from(world.bare_command()), File::create(&screen).unwrap());
        command
            .args(["dev", "--dir"])
            .arg(dir)
            .args(arguments)
            .stdin(Stdio::null())
            .stderr(file.try_clone().unwrap())
            .stdout(file);
        let mut dev = Self { process: command.kill_on_drop(true).spawn().unwrap(), screen };
        until("the end of the tour", async || {
            let screen = fs::read_to_string(&dev.screen).unwrap();
            assert_eq!(dev.process.try_wait().unwrap(), None, "{screen}");
            screen.contains("Ctrl-C stops")
        })
        .await;
        dev
    }

    fn line_with(&self, words: &str) -> String {
        fs::read_to_string(&self.screen).unwrap().lines().find(|line| line.contains(words)).expect(words).to_owned()
    }

    async fn interrupt(mut self) {
        kill(Pid::from_raw(self.process.id().unwrap().cast_signed()), Signal::SIGINT).unwrap();
        assert!(until("dev to end", async || self.process.try_wait().unwrap()).await.success());
    }
}

async fn paste(world: &World, line: &str) -> String {
    let path = format!("{}:{}", world.binary.parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("sh");
    shell.args(["-c", line]).env("PATH", path).env("no_proxy", "127.0.0.1");
    Finished::of(shell).await.success()
}

#[tokio::test]
async fn once_shows_the_sample_and_exits() {
    let mut command = World::new().await.bare_command();
    command.args(["dev", "--once"]).current_dir("/");
    let shown = Finished::of(command).await.success();
    let steps = ["queued", "sent", "delivered", "read"].map(|step| shown.find(&format!(" {step} ")).expect(&shown));
    assert!(steps.is_sorted(), "{shown}");
}

#[tokio::test]
async fn the_printed_lines_work_and_the_folder_keeps_the_messages_and_nothing_is_left_running() {
    let world = World::new().await;
    // Under root the server runs as another user, who must be able to reach its folder.
    fs::set_permissions(world.dir(), Permissions::from_mode(0o755)).unwrap();
    let dir = world.dir().join("Ann's outbox");
    for run in 1..=2 {
        let dev = Dev::start(&world, &dir).await;
        let answer: Value = serde_json::from_str(&paste(&world, &dev.line_with("curl http")).await).unwrap();
        assert_eq!(answer["status"], "sent");
        assert!(paste(&world, &dev.line_with("INSERT INTO")).await.contains("queued"));
        let status = dev.line_with("Commands  ").replacen("Commands  ", "", 1);
        assert!(paste(&world, &status).await.contains("active"));
        let list = format!("{} list --status sent", status.trim_end_matches(" status"));
        until("every message so far", async || paste(&world, &list).await.lines().count() == 1 + 3 * run).await;

        let mut second = world.bare_command();
        second.args(["dev", "--dir"]).arg(&dir);
        assert_eq!(Finished::of(second).await.code, Some(1), "the folder is in use");

        let lock = fs::read_to_string(dir.join("postgres/data/postmaster.pid")).unwrap();
        let postmaster = Pid::from_raw(lock.lines().next().unwrap().parse().unwrap());
        dev.interrupt().await;
        assert!(kill(postmaster, None).is_err(), "PostgreSQL still runs");
    }
}

#[tokio::test]
async fn the_printed_lines_show_a_tap_and_a_code_that_falls_back() {
    let world = World::new().await;
    fs::set_permissions(world.dir(), Permissions::from_mode(0o755)).unwrap();
    let ports = ["--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"];
    let dev = Dev::start_with(&world, &world.dir().join("outbox"), &ports).await;
    for (send, look, wanted) in [
        ("Tuesday at 9?", "/replies", [r#""text":"Confirm""#, r#""tag":"visit-812""#]),
        ("Your code is", "/sms/outbox", [r#""delivery":"delivered""#, r#""fallbackOf":""#]),
    ] {
        assert!(paste(&world, &dev.line_with(send)).await.contains(r#""status":"sent""#));
        until(look, async || {
            let shown = paste(&world, &dev.line_with(look)).await;
            wanted.iter().all(|part| shown.contains(part))
        })
        .await;
    }
    // The session for SMS does not make a command ask which one is meant.
    let send =
        dev.line_with("Commands  ").replacen("Commands  ", "", 1).replace(" status", " send +15550001111 hi --json");
    assert_eq!(paste(&world, &send).await.parse::<Value>().unwrap()["session"], "main");
    dev.interrupt().await;
}

#[tokio::test]
async fn a_second_customer_is_added_by_the_guides_own_lines_and_outlasts_a_restart() {
    let (world, app) = (World::new().await, Provider::start());
    fs::set_permissions(world.dir(), Permissions::from_mode(0o755)).unwrap();
    let guide = include_str!("../../../docs/guides/many-customers.md").replace("http://127.0.0.1:3000", &app.url());
    let blocks: Vec<_> = guide.split("```").filter_map(|block| block.strip_prefix("sh\n")).collect();
    let pushed = |status| app.calls().iter().filter(|call| call.json()["payload"]["status"] == status).count();
    for (run, lines) in [(1, blocks.concat()), (2, [blocks[1], blocks[3]].concat())] {
        let api = Port::any().unwrap();
        let ports = ["--listen", &api.address().to_string(), "--metrics-listen", "127.0.0.1:0"];
        let dev = Dev::start_with(&world, &world.dir().join("outbox"), &ports).await;
        let shown = paste(&world, &format!("{}\n{lines}", dev.line_with("export API"))).await;
        assert!(shown.contains(r#""organization":"globex""#) && !shown.contains(r#""error":{"#), "{shown}");
        until("the receipt at the customer's app", async || pushed("read") >= run).await;
        dev.interrupt().await;
    }
}

#[tokio::test]
async fn the_file_is_the_users_and_is_read_on_sighup_and_at_the_next_start() {
    let world = World::new().await;
    fs::set_permissions(world.dir(), Permissions::from_mode(0o755)).unwrap();
    let (dir, api) = (world.dir().join("dev"), Port::any().unwrap());
    let (file, port) = (dir.join("wa-outbox.toml"), api.address().port().to_string());
    let send = async |session: &str| {
        let mut command = world.bare_command();
        command.arg("--config").arg(&file).args(["send", "--session", session, "+15550001111", "a", "--wait"]);
        Finished::of(command).await.code == Some(0)
    };

    let dev = Dev::start_with(&world, &dir, &["--listen", &port, "--metrics-listen", "127.0.0.1:0"]).await;
    assert!(dev.line_with("Console").contains(&api.address().to_string()));
    let first = fs::read_to_string(&file).unwrap();
    let second =
        first[first.find("[sessions.main]").unwrap()..].replace("main", "second").replacen("0001\"", "0002\"", 1);
    fs::write(&file, format!("{first}\n# Mine\n[http]\nlisten = \"{}\"\n{second}", api.address())).unwrap();
    paste(&world, dev.line_with("Settings").split("then ").nth(1).unwrap()).await;
    until("the second session", async || send("second").await).await;
    dev.interrupt().await;

    let simulator_port: u16 = fs::read_to_string(dir.join("simulator-port")).unwrap().parse().unwrap();
    let _taken = [api.address().port(), simulator_port].map(|port| TcpListener::bind(("127.0.0.1", port)));
    let dev = Dev::start_with(&world, &dir, &["--metrics-listen", "127.0.0.1:0"]).await;
    assert!(dev.line_with(&format!("cannot have {}", api.address())).contains("--listen"));
    assert!(send("second").await);
    assert!(fs::read_to_string(&file).unwrap().contains("# Mine"));
    dev.interrupt().await;
}
