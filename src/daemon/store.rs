//! The state file on disk.
//!
//! Beside it lies a lock file with the nonce of the controller that has claimed it last. Only that one
//! may write, so a leader that has been replaced cannot acknowledge what its successor will never see.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::controller::{Snapshot, State, StoreError, log_path};

/// The path of the state file, and this controller's claim to it.
pub struct Store {
    path: PathBuf,
    /// Random, and this controller's own.
    nonce: u64,
    /// The number of the last request in the log. It is used only under the lock.
    last_logged: AtomicU64,
}

impl Store {
    /// Fails if the folder cannot be written to.
    pub fn open(path: &Path, nonce: u64) -> io::Result<Self> {
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let store = Self { path, nonce, last_logged: AtomicU64::new(0) };
        store.lock_file()?;
        Ok(store)
    }

    pub fn claim(&self) -> Result<Box<State>, String> {
        let unwritable = |error| format!("cannot write {}: {error}", self.beside("lock").display());
        let _lock = self.lock().map_err(unwritable)?;
        let state = State::load(&self.path).map_err(|error| error.to_string())?;
        fs::write(self.beside("lock"), self.nonce.to_string()).map_err(unwritable)?;
        if state.plan.is_none() {
            self.remove_log().map_err(unwritable)?; // of a state file that has been deleted
        }
        self.last_logged.store(state.last_request, Relaxed);
        Ok(Box::new(state))
    }

    /// Once this returns, the snapshot survives a power cut. Until then, the old one does.
    pub fn write(&self, snapshot: Snapshot) -> Result<(), StoreError> {
        let last_request = snapshot.last_request;
        let text = snapshot.into_json();
        self.as_holder(&self.path, || {
            let mut file = File::create(self.beside("new"))?;
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
            fs::rename(self.beside("new"), &self.path)?;
            self.sync_folder()?;
            if self.last_logged.load(Relaxed) <= last_request { self.remove_log() } else { Ok(()) }
        })
    }

    /// Once this returns, the request survives a power cut.
    pub fn append(&self, number: u64, line: &str) -> Result<(), StoreError> {
        let path = log_path(&self.path);
        self.as_holder(&path, || {
            self.last_logged.store(number, Relaxed);
            let mut file = File::options().append(true).create(true).open(&path)?;
            let is_new = file.metadata()?.len() == 0;
            file.write_all(line.as_bytes())?;
            file.sync_data()?;
            if is_new { self.sync_folder() } else { Ok(()) }
        })
    }

    /// Writes to `path` under the lock, unless another controller has claimed the state.
    fn as_holder(&self, path: &Path, write: impl FnOnce() -> io::Result<()>) -> Result<(), StoreError> {
        let lock = self.lock().map_err(|error| failed(path, error))?;
        let holder = io::read_to_string(&lock).map_err(|error| failed(path, error))?;
        if !holder.is_empty() && holder != self.nonce.to_string() {
            return Err(StoreError::Superseded);
        }
        write().map_err(|error| failed(path, error))
    }

    fn remove_log(&self) -> io::Result<()> {
        match fs::remove_file(log_path(&self.path)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            result => result,
        }
    }

    fn sync_folder(&self) -> io::Result<()> {
        File::open(self.path.parent().unwrap_or(&self.path))?.sync_all()
    }

    fn lock(&self) -> io::Result<File> {
        let file = self.lock_file()?;
        file.lock()?;
        Ok(file)
    }

    fn lock_file(&self) -> io::Result<File> {
        File::options().read(true).append(true).create(true).open(self.beside("lock"))
    }

    fn beside(&self, extension: &str) -> PathBuf {
        self.path.with_added_extension(extension)
    }
}

fn failed(path: &Path, error: io::Error) -> StoreError {
    StoreError::Failed(format!("cannot write {}: {error}", path.display()))
}
