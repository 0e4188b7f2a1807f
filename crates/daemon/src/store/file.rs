//! The state file on disk.
//!
//! Beside it lies a lock file with the nonce and the term of the controller that has claimed it last. Only that
//! one may write, so a leader that has been replaced cannot acknowledge what its successor will never see.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use treegate_controller::{Claimed, State, StoreError, log_path};

use super::{Store, Texts};

/// The path of the state file, and this controller's claim to it.
pub struct StateFile {
    path: PathBuf,
    /// Random, and this controller's own.
    nonce: u64,
    /// The number of the last request in the log. It is used only under the lock.
    last_logged: AtomicU64,
    /// The same for the state file.
    last_written: AtomicU64,
}

impl StateFile {
    /// Fails if the folder cannot be written to.
    pub fn open(path: &Path, nonce: u64) -> io::Result<Self> {
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let store = Self { path, nonce, last_logged: AtomicU64::new(0), last_written: AtomicU64::new(0) };
        store.lock_file()?;
        Ok(store)
    }

    fn replace(&self, text: &str) -> io::Result<()> {
        let mut file = File::create(self.beside("new"))?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(self.beside("new"), &self.path)
    }

    /// Takes the lock in order to write `path`, unless another controller has claimed the state.
    fn lock_as_holder(&self, path: &Path) -> Result<File, StoreError> {
        let failed = |error| StoreError::Failed(cannot_write(path, error));
        let lock = self.lock().map_err(failed)?;
        match Holder::read(&lock).map_err(failed)? {
            Some(holder) if holder.nonce != self.nonce => Err(StoreError::Superseded),
            _ => Ok(lock),
        }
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
        File::options().read(true).write(true).create(true).truncate(false).open(self.beside("lock"))
    }

    fn beside(&self, extension: &str) -> PathBuf {
        self.path.with_added_extension(extension)
    }
}

impl Store for StateFile {
    fn texts(&self) -> Result<Option<Texts>, String> {
        let read = |path: &Path| match fs::read(path) {
            Ok(bytes) => Ok(Some(String::from_utf8_lossy(&bytes).into_owned())),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(format!("cannot read {}: {error}", path.display())),
        };
        let log = read(&log_path(&self.path))?.unwrap_or_default();
        Ok(read(&self.path)?.map(|state| Texts { state, log }))
    }

    fn claim(&self, least_term: u64) -> Result<Box<Claimed>, String> {
        let unwritable = |error| format!("cannot write {}: {error}", self.beside("lock").display());
        let mut lock = self.lock().map_err(unwritable)?;
        let state = State::load(&self.path).map_err(|error| error.to_string())?;
        let earlier = Holder::read(&lock).map_err(unwritable)?;
        let term = earlier.map_or(0, |holder| holder.term.saturating_add(1)).max(least_term);
        Holder { nonce: self.nonce, term }.write(&mut lock).map_err(unwritable)?;
        if state.plan.is_none() {
            self.remove_log().map_err(unwritable)?; // of a state file that has been deleted
        }
        self.last_logged.store(state.last_request, Relaxed);
        self.last_written.store(state.last_request, Relaxed);
        Ok(Box::new(Claimed { state, term }))
    }

    fn write(&self, text: &str, last_request: u64) -> Result<(), StoreError> {
        let _lock = self.lock_as_holder(&self.path)?;
        // The snapshot at the end can overtake one that is under way, and has removed the log by then.
        if last_request < self.last_written.fetch_max(last_request, Relaxed) {
            return Err(StoreError::Failed("a later state is stored already".to_owned()));
        }
        if let Err(error) = self.replace(text) {
            _ = fs::remove_file(self.beside("new")); // it would keep a full disk full
            return Err(StoreError::Failed(cannot_write(&self.path, error)));
        }
        let unsure = |error| StoreError::Unsure(cannot_write(&self.path, error));
        self.sync_folder().map_err(unsure)?;
        if self.last_logged.load(Relaxed) <= last_request {
            self.remove_log().map_err(unsure)?;
        }
        Ok(())
    }

    fn append(&self, number: u64, line: &str) -> Result<(), StoreError> {
        let path = log_path(&self.path);
        let failed = |error| StoreError::Failed(cannot_write(&path, error));
        let _lock = self.lock_as_holder(&path)?;
        self.last_logged.store(number, Relaxed);
        let mut file = File::options().append(true).create(true).open(&path).map_err(failed)?;
        let length = file.metadata().map_err(failed)?.len();
        let written = file
            .write_all(line.as_bytes())
            .and_then(|()| file.sync_data())
            .and_then(|()| if length == 0 { self.sync_folder() } else { Ok(()) });
        let Err(error) = written else { return Ok(()) };
        // Where only the sync has failed, the whole line is there, and a restart would take it.
        match file.set_len(length).and_then(|()| file.sync_data()) {
            Ok(()) => Err(failed(error)),
            Err(_) => Err(StoreError::Unsure(cannot_write(&path, error))),
        }
    }
}

/// What the lock file says. Earlier releases wrote only the nonce.
struct Holder {
    nonce: u64,
    term: u64,
}

impl Holder {
    fn read(mut lock: &File) -> io::Result<Option<Self>> {
        let mut bytes = Vec::new();
        lock.read_to_end(&mut bytes)?;
        let text = String::from_utf8_lossy(&bytes);
        let mut numbers = text.split_whitespace().map(|word| word.parse().unwrap_or(0));
        Ok(numbers.next().map(|nonce| Self { nonce, term: numbers.next().unwrap_or(0) }))
    }

    /// It overwrites in place, which a full disk allows too.
    fn write(&self, lock: &mut File) -> io::Result<()> {
        let line = format!("{} {}\n", self.nonce, self.term);
        lock.rewind()?;
        lock.write_all(line.as_bytes())?;
        lock.set_len(line.len() as u64)
    }
}

fn cannot_write(path: &Path, error: io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_claim_has_the_highest_term_and_alone_may_write() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state.json");
        fs::write(path.with_added_extension("lock"), "18446744073709551615").unwrap();
        let [first, second] = [9, 3].map(|nonce| StateFile::open(&path, nonce).unwrap());
        assert_eq!([&first, &second].map(|store| store.claim(5).unwrap().term), [5, 6]);
        assert!(matches!(first.append(1, "{}\n"), Err(StoreError::Superseded)));
        second.append(1, "{}\n").unwrap();
    }
}
