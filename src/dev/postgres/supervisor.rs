//! Child processes that end with their parent, even one that is killed: each waits for a pipe to close.
//!
//! They have process groups of their own, so that a Ctrl-C reaches only the parent, which may still need them.

use std::io::{self, PipeWriter, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

use super::POLL;
use super::account::Account;

/// Runs a program until it ends, or until the input names a signal or closes. The signal is repeated because
/// a shell's background job ignores it until the program has set its handlers.
const SUPERVISE: &str = r#"
fallback=$1
shift
exec 3<&0
"$@" 3<&- &
program=$!
(
    read -r signal <&3
    trap exit TERM
    while kill -s "${signal:-$fallback}" "$program"; do sleep 0.1; done
) >/dev/null 2>&1 &
watcher=$!
wait "$program"
status=$?
kill "$watcher" 2>/dev/null
wait
exit "$status"
"#;

#[derive(Clone, Copy)]
pub enum Shutdown {
    Clean,
    Immediate,
}

impl Shutdown {
    fn signal(self) -> &'static str {
        match self {
            Self::Clean => "INT",
            Self::Immediate => "QUIT",
        }
    }
}

pub struct Supervised(Child);

impl Supervised {
    /// A command that still needs the program and its arguments. `when_orphaned` also applies to a drop.
    pub fn command(account: &Account, when_orphaned: Shutdown) -> Command {
        let mut command = account.command("/bin/sh");
        command.args(["-c", SUPERVISE, "wa-outbox-supervisor", when_orphaned.signal()]);
        command.stdin(Stdio::piped()).process_group(0);
        command
    }

    pub fn spawn(mut command: Command) -> io::Result<Self> {
        command.spawn().map(Self)
    }

    pub fn exit_status(&mut self) -> Option<io::Result<ExitStatus>> {
        self.0.try_wait().transpose()
    }

    pub async fn succeeds(mut self) -> bool {
        loop {
            match self.exit_status() {
                Some(status) => return status.is_ok_and(|status| status.success()),
                None => tokio::time::sleep(POLL).await,
            }
        }
    }

    pub async fn stop(mut self, how: Shutdown) {
        if let Some(mut input) = self.0.stdin.take() {
            // This fails only if the program has ended already.
            let _ = writeln!(input, "{}", how.signal());
        }
        self.succeeds().await;
    }
}

impl Drop for Supervised {
    fn drop(&mut self) {
        // `wait` closes the input first.
        let _ = self.0.wait();
    }
}

/// Removes a folder once this value and every process that was given a `hold` are gone.
pub struct Janitor {
    process: Child,
    hold: Option<PipeWriter>,
}

impl Janitor {
    pub fn of(dir: &Path) -> io::Result<Self> {
        let (input, hold) = io::pipe()?;
        let process = Command::new("/bin/sh")
            .args(["-c", r#"cat; exec rm -rf -- "$1""#, "wa-outbox-janitor"])
            .arg(dir)
            .stdin(input)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()?;
        Ok(Self { process, hold: Some(hold) })
    }

    pub fn hold(&self) -> io::Result<Stdio> {
        self.hold.as_ref().map_or(Ok(Stdio::null()), |hold| hold.try_clone().map(Stdio::from))
    }
}

impl Drop for Janitor {
    fn drop(&mut self) {
        self.hold = None;
        let _ = self.process.wait();
    }
}
