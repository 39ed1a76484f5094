//! The directory in which `up` keeps its database and certificates, and tells clients where it listens.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};

use crate::client::Addresses;

const LOCK: &str = "lock";
const ADDRESSES: &str = "core.json";

#[derive(Debug, Clone, clap::Args)]
pub struct DataDir {
    /// The core's data directory [default: ~/.local/state/femtocore]
    #[arg(long, value_name = "DIR", env = "FEMTOCORE_DATA_DIR", global = true)]
    data_dir: Option<PathBuf>,
}

/// A core's hold on its directory. The kernel lets go of it however the process ends.
pub struct Hold {
    path: PathBuf,
    _lock: File,
}

impl DataDir {
    pub fn path(&self) -> Result<PathBuf> {
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let state = variable("XDG_STATE_HOME").or_else(|| Some(variable("HOME")?.join(".local/state")));
        self.data_dir
            .clone()
            .or(state.map(|state| state.join("femtocore")))
            .context("HOME is not set; give --data-dir")
    }

    pub async fn hold(&self) -> Result<Hold> {
        let path = self.path()?;
        create_private(&path)?;
        let lock =
            File::create(path.join(LOCK)).with_context(|| format!("cannot write in {}", path.display()))?;
        // A client holds the lock for a moment to see if it is free, and so does a core that is dying.
        if !lock_within(&lock, Duration::from_secs(1)).await? {
            bail!("another core is running on {}; stop it, or give another --data-dir", path.display());
        }
        let _ = fs::remove_file(path.join(ADDRESSES));
        Ok(Hold { path, _lock: lock })
    }

    pub fn running_core(&self) -> Result<Addresses> {
        let path = self.path()?;
        let is_held = match File::open(path.join(LOCK)) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => false,
            lock => {
                lock.with_context(|| format!("cannot read {}", path.display()))?.try_lock_shared().is_err()
            }
        };
        if !is_held {
            bail!(
                "no core is running on {}; start one with `femtocore up`, or give its --data-dir",
                path.display()
            );
        }
        let text = fs::read(path.join(ADDRESSES))
            .ok()
            .context("the core is still starting; wait for its `ready`")?;
        serde_json::from_slice(&text)
            .with_context(|| format!("cannot read {}", path.join(ADDRESSES).display()))
    }
}

impl Hold {
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn publish(&self, addresses: &Addresses) -> Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(&self.path)?;
        serde_json::to_writer_pretty(&mut file, addresses)?;
        file.persist(self.path.join(ADDRESSES))?;
        Ok(())
    }
}

/// Makes a directory that only its owner can enter, unless it is there.
pub fn create_private(path: &Path) -> Result<()> {
    let made = DirBuilder::new().recursive(true).mode(0o700).create(path);
    made.with_context(|| format!("cannot make the directory {}", path.display()))
}

/// False if another process holds the file's lock for all that time.
pub async fn lock_within(file: &File, patience: Duration) -> Result<bool> {
    let started = std::time::Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(true),
            Err(TryLockError::WouldBlock) if started.elapsed() > patience => return Ok(false),
            Err(TryLockError::WouldBlock) => tokio::time::sleep(Duration::from_millis(20)).await,
            Err(TryLockError::Error(error)) => return Err(error).context("cannot lock the data directory"),
        }
    }
}
