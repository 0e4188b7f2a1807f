//! The state file on disk.
//!
//! Beside it lies a lock file with the nonce of the controller that has claimed it last. Only that one
//! may write, so a leader that has been replaced cannot acknowledge what its successor will never see.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::controller::{State, StoreError};

pub struct Store {
    path: PathBuf,
    /// Random, and this controller's own.
    pub nonce: u64,
}

impl Store {
    /// Fails if the folder cannot be written to.
    pub fn open(path: &Path, nonce: u64) -> io::Result<Self> {
        let store = Self { path: path.canonicalize().or_else(|_| std::path::absolute(path))?, nonce };
        store.lock_file()?;
        Ok(store)
    }

    pub fn claim(&self) -> Result<Box<State>, String> {
        let unwritable = |error| format!("cannot write {}: {error}", self.beside("lock").display());
        let _lock = self.lock().map_err(unwritable)?;
        let state = State::load(&self.path).map_err(|error| error.to_string())?;
        fs::write(self.beside("lock"), self.nonce.to_string()).map_err(unwritable)?;
        Ok(Box::new(state))
    }

    /// Once this returns, the text survives a power cut. Until then, the old one does.
    pub fn write(&self, text: &str) -> Result<(), StoreError> {
        let failed = |error| StoreError::Failed(format!("cannot write {}: {error}", self.path.display()));
        let lock = self.lock().map_err(failed)?;
        let holder = io::read_to_string(&lock).map_err(failed)?;
        if !holder.is_empty() && holder != self.nonce.to_string() {
            return Err(StoreError::Superseded);
        }
        self.replace(text).map_err(failed)
    }

    fn replace(&self, text: &str) -> io::Result<()> {
        let mut file = File::create(self.beside("new"))?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(self.beside("new"), &self.path)?;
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
