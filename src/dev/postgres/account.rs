//! The user that the server runs as: PostgreSQL refuses to run as root.

use std::ffi::OsStr;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

use anyhow::Context;
use nix::unistd::{User, geteuid};

pub enum Account {
    Own,
    Other(User),
}

impl Account {
    pub fn for_server() -> anyhow::Result<Self> {
        if !geteuid().is_root() {
            return Ok(Self::Own);
        }
        ["postgres", "nobody"]
            .into_iter()
            .find_map(|name| User::from_name(name).ok().flatten())
            .map(Self::Other)
            .context("PostgreSQL does not run as root, and there is no user `postgres` or `nobody`: add one")
    }

    /// A command of this user, which no `PG…` variable or language of ours can redirect.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        for (name, _) in env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"PG")) {
            command.env_remove(name);
        }
        command.env("LC_ALL", "C").current_dir("/");
        if let Self::Other(user) = self {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command
    }

    pub fn give(&self, path: &Path) -> io::Result<()> {
        match self {
            Self::Own => Ok(()),
            Self::Other(user) => chown(path, Some(user.uid.as_raw()), Some(user.gid.as_raw())),
        }
    }

    /// Lets this user pass through a folder that stays ours.
    pub fn admit_to(&self, dir: &Path) -> io::Result<()> {
        let Self::Other(user) = self else { return Ok(()) };
        chown(dir, None, Some(user.gid.as_raw()))?;
        fs::set_permissions(dir, fs::Permissions::from_mode(dir.metadata()?.permissions().mode() & !0o060 | 0o010))
    }

    /// Fails, and says why, if this user cannot get into `dir`.
    pub fn check_reach(&self, dir: &Path) -> anyhow::Result<()> {
        let Self::Other(user) = self else { return Ok(()) };
        let can_enter = |dir: &Path| {
            let test = self.command("/bin/sh").args(["-c", r#"test -x "$1""#, "sh"]).arg(dir).status();
            test.with_context(|| format!("cannot run a program as the user `{}`", user.name))
        };
        let mut closed = None;
        for dir in dir.ancestors() {
            if can_enter(dir)?.success() {
                break;
            }
            closed = Some(dir);
        }
        let Some(closed) = closed else { return Ok(()) };
        anyhow::bail!(
            "PostgreSQL does not run as root, so it runs as `{}`, who may not enter {}. \
             Choose a folder outside it, such as /var/tmp/wa-outbox",
            user.name,
            closed.display()
        )
    }
}

/// Our folder under an XDG base directory. Root's is outside its home, which the server's user cannot enter.
pub fn own_dir(variable: &str, under_home: &str, for_root: &str) -> PathBuf {
    let base = if geteuid().is_root() {
        for_root.into()
    } else {
        let chosen = env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
        chosen.or_else(|| Some(env::home_dir()?.join(under_home))).unwrap_or_else(env::temp_dir)
    };
    base.join("wa-outbox-dev")
}
