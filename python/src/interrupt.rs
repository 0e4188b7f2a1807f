//! Lets Ctrl-C stop a long call. Python runs its signal handlers only when the main thread asks.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use pyo3::prelude::*;

/// Each look needs the interpreter's lock, which another thread may have.
const BETWEEN_LOOKS: Duration = Duration::from_millis(50);
/// That of a main thread.
const STACK_BYTES: usize = 8 << 20;

fn check_signals() -> PyResult<()> {
    Python::attach(|py| py.check_signals())
}

/// Does `work` in another thread. If a signal's handler raises an exception, calls `stop` and waits for the work's end.
pub fn stoppable<T: Send>(
    py: Python,
    stop: impl FnOnce() + Send,
    work: impl FnOnce() -> T + Send,
) -> PyResult<T> {
    py.detach(|| {
        std::thread::scope(|scope| {
            let (working, done) = channel::<()>();
            let worker =
                std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, move || {
                    let _working = working;
                    work()
                })?;
            while done.recv_timeout(BETWEEN_LOOKS) == Err(RecvTimeoutError::Timeout) {
                if let Err(exception) = check_signals() {
                    stop();
                    return Err(exception);
                }
            }
            Ok(worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    })
}

/// The exception that has interrupted work which asks for itself.
#[derive(Clone, Default)]
pub struct Interruption(Arc<Mutex<Option<PyErr>>>);

impl Interruption {
    /// A function that says whether to stop. It is cheap to call often.
    pub fn watcher(&self) -> impl FnMut() -> bool + Send + 'static {
        let raised = self.0.clone();
        let mut last_look = Instant::now();
        move || {
            if last_look.elapsed() < BETWEEN_LOOKS {
                return false;
            }
            last_look = Instant::now();
            let Err(exception) = check_signals() else { return false };
            raised.lock().map(|mut raised| *raised = Some(exception)).is_ok()
        }
    }

    pub fn take(&self) -> Option<PyErr> {
        self.0.lock().ok()?.take()
    }
}
