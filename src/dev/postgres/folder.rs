//! The server's files: `postgres/{lock,password,port,log,data}` under the folder that the user chose.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};

use super::POLL;
use super::account::Account;
use super::supervisor::Janitor;

/// A process that forks while it holds a lock shares it with the child for a moment.
const FORK_GRACE: Duration = Duration::from_millis(500);
const SHUTDOWN_GRACE: Duration = Duration::from_secs(60);

pub struct Folder {
    path: PathBuf,
    janitor: Option<Janitor>,
    _lock: File,
}

impl Folder {
    pub async fn open(dir: &Path, account: &Account) -> anyhow::Result<Self> {
        let unusable = || format!("cannot keep PostgreSQL's files in {}", dir.display());
        fs::create_dir_all(dir).with_context(unusable)?;
        let dir = dir.canonicalize().with_context(unusable)?;
        // A folder that has other uses keeps its permissions.
        if dir.read_dir().with_context(unusable)?.next().is_none() {
            account.admit_to(&dir).with_context(unusable)?;
        }
        account.check_reach(&dir)?;
        let path = dir.join("postgres");
        DirBuilder::new().recursive(true).mode(0o700).create(&path).with_context(unusable)?;
        account.admit_to(&path).with_context(unusable)?;
        let lock = open_private(&path.join("lock")).with_context(unusable)?;
        ensure!(
            lock_within(&lock, FORK_GRACE).await.with_context(unusable)?,
            "{} is in use by another wa-outbox: stop that one, or choose another folder",
            dir.display()
        );
        Ok(Self { path, janitor: None, _lock: lock })
    }

    pub async fn temporary(account: &Account) -> anyhow::Result<Self> {
        let parent = Some(std::env::temp_dir()).filter(|dir| account.check_reach(dir).is_ok());
        let name = format!("wa-outbox-{:016x}", rand::random::<u64>());
        let dir = parent.unwrap_or_else(|| "/tmp".into()).join(name);
        DirBuilder::new().mode(0o700).create(&dir).with_context(|| format!("cannot create {}", dir.display()))?;
        let janitor = Janitor::of(&dir).context("cannot run /bin/sh")?;
        Ok(Self { janitor: Some(janitor), ..Self::open(&dir, account).await? })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn is_temporary(&self) -> bool {
        self.janitor.is_some()
    }

    pub fn data(&self) -> PathBuf {
        self.path.join("data")
    }

    /// The major version that wrote the data, if there is any.
    pub fn version(&self) -> anyhow::Result<Option<u32>> {
        let file = self.data().join("PG_VERSION");
        let unreadable = || format!("cannot read {}", file.display());
        match fs::read_to_string(&file) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            text => text.with_context(unreadable)?.trim().parse().map(Some).with_context(unreadable),
        }
    }

    /// An empty folder for `initdb`, so that an interrupted run leaves nothing that looks like data.
    pub fn draft_data(&self, account: &Account) -> anyhow::Result<PathBuf> {
        let draft = self.path.join("draft");
        if draft.exists() {
            fs::remove_dir_all(&draft).with_context(|| format!("cannot remove {}", draft.display()))?;
        }
        let created = DirBuilder::new().mode(0o700).create(&draft).and_then(|()| account.give(&draft));
        created.with_context(|| format!("cannot create {}", draft.display()))?;
        Ok(draft)
    }

    pub fn adopt_draft(&self) -> anyhow::Result<()> {
        let renamed = fs::rename(self.path.join("draft"), self.data());
        renamed
            .and_then(|()| File::open(&self.path)?.sync_all())
            .with_context(|| format!("cannot create {}", self.data().display()))
    }

    pub fn password_file(&self) -> PathBuf {
        self.path.join("password")
    }

    /// The superuser's password: a new one while there is no data yet.
    pub fn password(&self, account: &Account) -> anyhow::Result<String> {
        let path = self.password_file();
        if self.version()?.is_none() {
            let written = open_private(&path).and_then(|mut file| {
                file.set_len(0)?;
                writeln!(file, "{:032x}", rand::random::<u128>())?;
                file.sync_all()?;
                account.give(&path)
            });
            written.with_context(|| format!("cannot write {}", path.display()))?;
        }
        let text = fs::read_to_string(&path).with_context(|| {
            format!("cannot read {}; to start afresh, remove {}", path.display(), self.path.display())
        })?;
        Ok(text.trim().to_owned())
    }

    pub fn last_port(&self) -> Option<u16> {
        fs::read_to_string(self.path.join("port")).ok()?.trim().parse().ok().filter(|port| *port != 0)
    }

    pub fn remember_port(&self, port: u16) -> anyhow::Result<()> {
        let path = self.path.join("port");
        fs::write(&path, format!("{port}\n")).with_context(|| format!("cannot write {}", path.display()))
    }

    /// Gives a command an empty log, once the last one's processes are gone, and keeps the folder while it runs.
    pub async fn attach(&self, command: &mut Command) -> anyhow::Result<()> {
        let path = self.path.join("log");
        let log = open_private(&path).with_context(|| format!("cannot write {}", path.display()))?;
        // Every process of a server inherits the log, and so its lock, which outlasts a parent that was killed.
        ensure!(
            lock_within(&log, SHUTDOWN_GRACE).await?,
            "an earlier PostgreSQL still runs in {}; its process id is in data/postmaster.pid",
            self.path.display()
        );
        log.set_len(0)?;
        command.stderr(log).stdout(self.janitor.as_ref().map_or(Ok(Stdio::null()), Janitor::hold)?);
        Ok(())
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path.join("log")).unwrap_or_default()).into_owned()
    }

    pub fn log_tail(&self) -> String {
        let log = self.log();
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(10)..].join("\n")
    }
}

fn open_private(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).mode(0o600).open(path)
}

async fn lock_within(file: &File, patience: Duration) -> io::Result<bool> {
    let deadline = Instant::now() + patience;
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(true),
            Err(TryLockError::Error(error)) => return Err(error),
            Err(TryLockError::WouldBlock) if Instant::now() > deadline => return Ok(false),
            Err(TryLockError::WouldBlock) => tokio::time::sleep(POLL).await,
        }
    }
}
