//! An nginx that ends TLS before a server on loopback, as the edge of every real provider does.
//! It needs `nginx` and `openssl`, so the tests that use it are ignored ones.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, geteuid};
use tempfile::TempDir;
use tokio::net::TcpStream;
use wa_outbox::dev::Port;

use super::{Finished, World, until};

pub struct Edge {
    process: Child,
    port: Port,
    dir: TempDir,
}

/// A request that the edge has finished with.
#[derive(Debug)]
pub struct Passage {
    /// Such as `HTTP/2.0`.
    pub protocol: String,
    /// nginx's serial number for it.
    pub connection: u64,
}

impl Edge {
    /// Offers HTTP/2 and HTTP/1.1 before the world's provider, and points every session at itself.
    /// `directives` go in nginx's `http` block.
    pub async fn before_provider(world: &mut World, directives: &str) -> Self {
        let edge = Self::start(&world.provider.url(), "http2", directives).await;
        edge.be_trusted_in(world);
        for session in world.settings["sessions"].as_object_mut().expect("sessions").values_mut() {
            session["base_url"] = edge.url().into();
        }
        edge
    }

    /// `upstream` is an `http://` address. `protocols` is `http2`, or empty for HTTP/1.1 alone.
    pub async fn start(upstream: &str, protocols: &str, directives: &str) -> Self {
        let (dir, port) = (tempfile::tempdir().expect("a folder"), Port::any().expect("a port"));
        make_certificates(dir.path()).await;
        let listen = format!("{} ssl {protocols}", port.address());
        let config = dir.path().join("nginx.conf");
        fs::write(&config, configuration(&listen, upstream, directives)).expect("nginx.conf");
        // Debian keeps it in a folder that only root's PATH has.
        let program = Some("/usr/sbin/nginx").filter(|path| Path::new(path).exists()).unwrap_or("nginx");
        let mut command = Command::new(program);
        command.arg("-p").arg(dir.path()).arg("-c").arg(config).args(["-e", "stderr"]).stdin(Stdio::null());
        let mut edge = Self { process: command.spawn().expect("nginx"), port, dir };
        until("nginx to listen", async || {
            assert_eq!(edge.process.try_wait().expect("its status"), None, "nginx ended");
            TcpStream::connect(edge.port.address()).await.is_ok()
        })
        .await;
        edge
    }

    /// The servers that this world starts from now on trust the edge's certificate, and no other.
    pub fn be_trusted_in(&self, world: &mut World) {
        world.env.push(("SSL_CERT_FILE".into(), self.dir.path().join("ca.pem").display().to_string()));
    }

    pub fn url(&self) -> String {
        format!("https://{}", self.port.address())
    }

    /// As a deploy does: the old workers finish their requests and close their connections.
    pub fn reload(&self) {
        self.signal(Signal::SIGHUP).expect("nginx to run");
    }

    pub fn passages(&self) -> Vec<Passage> {
        let read = |line: &str| {
            let (protocol, connection) = line.split_once(' ')?;
            Some(Passage { protocol: protocol.into(), connection: connection.parse().ok()? })
        };
        fs::read_to_string(self.dir.path().join("access.log")).expect("the log").lines().filter_map(read).collect()
    }

    fn signal(&self, signal: Signal) -> nix::Result<()> {
        kill(Pid::from_raw(self.process.id().try_into().expect("a process id")), signal)
    }
}

impl Drop for Edge {
    fn drop(&mut self) {
        // SIGKILL would leave its workers running.
        if self.process.try_wait().is_ok_and(|status| status.is_none()) && self.signal(Signal::SIGTERM).is_ok() {
            let _ = self.process.wait();
        }
    }
}

async fn make_certificates(dir: &Path) {
    let common = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let authority = "-subj /CN=authority -keyout ca.key -out ca.pem";
    let server = "-subj /CN=edge -keyout edge.key -out edge.pem -CA ca.pem -CAkey ca.key \
                  -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    for arguments in [authority, server] {
        let mut command = Command::new("openssl");
        command.args(common.split_whitespace()).args(arguments.split_whitespace()).current_dir(dir);
        Finished::of(command).await.success();
    }
}

fn configuration(listen: &str, upstream: &str, directives: &str) -> String {
    let upstream = upstream.trim_start_matches("http://");
    // Root's workers would otherwise run as a user who may not enter the folder.
    let user = if geteuid().is_root() { "user root;" } else { "" };
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};"));
    let folders = folders.join(" ");
    format!(
        "daemon off; pid nginx.pid; error_log error.log; {user}
         worker_rlimit_nofile 8192;
         events {{ worker_connections 4096; }}
         http {{
             {folders} {directives}
             client_max_body_size 32m;
             log_format passage '$server_protocol $connection';
             access_log access.log passage;
             upstream behind {{ server {upstream} max_fails=0; keepalive 300; keepalive_requests 1000000; }}
             server {{
                 listen {listen} backlog=2048;
                 ssl_certificate edge.pem;
                 ssl_certificate_key edge.key;
                 ssl_protocols TLSv1.2 TLSv1.3;
                 location / {{
                     proxy_pass http://behind;
                     proxy_http_version 1.1;
                     proxy_set_header Connection '';
                     # A repeat by the edge would be blamed on wa-outbox.
                     proxy_next_upstream off;
                 }}
             }}
         }}"
    )
}
