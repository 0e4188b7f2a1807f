//! A progress bar for a search, on standard error if that is a terminal.

use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use treegate_optimizers::effort::Monitor;

/// Also how long work may take before a bar appears.
const REFRESH: Duration = Duration::from_millis(150);
const STEPS: f64 = 1000.0;
/// What a shell reports for a program that Ctrl-C has ended.
const INTERRUPTED: i32 = 130;

pub fn show<T>(monitor: &Monitor, work: impl FnOnce() -> T) -> T {
    let (working, done) = channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let style =
                ProgressStyle::with_template("{elapsed:>4} {bar:30} {msg}").expect("the template is valid");
            let bar = ProgressBar::new(STEPS as u64).with_style(style);
            while done.recv_timeout(REFRESH) == Err(RecvTimeoutError::Timeout) {
                let (progress, message) = monitor.status();
                bar.set_position((progress * STEPS) as u64);
                bar.set_message(message);
            }
            bar.finish_and_clear();
        });
        let _working = working;
        work()
    })
}

/// From now on, Ctrl-C stops the search, and a second one the program.
pub fn stop_on_ctrl_c(monitor: Arc<Monitor>) -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    std::thread::spawn(move || {
        if runtime.block_on(tokio::signal::ctrl_c()).is_ok() {
            tracing::warn!("interrupted; this is the best plan so far");
            monitor.stop();
            _ = runtime.block_on(tokio::signal::ctrl_c());
            std::process::exit(INTERRUPTED);
        }
    });
    Ok(())
}
