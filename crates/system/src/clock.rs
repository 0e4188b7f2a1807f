//! The system's clock, and how a thread meets a time by it.
//!
//! Cycles and periods count from the Unix epoch in UTC, which is Linux's `CLOCK_REALTIME`.

use std::time::{SystemTime, UNIX_EPOCH};

#[cfg(target_os = "linux")]
use nix::{
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::Pid,
};
use treegate_model::network::Nanos;

/// A sleep can end this much too late, so a thread that has to be punctual stays awake that long before.
pub const BUSY_WAIT: Nanos = Nanos::micros(200);
/// Below the kernel's interrupt threads, which have 50.
const PRIORITY: u8 = 40;

/// The time since the Unix epoch.
pub fn wall_time() -> Nanos {
    Nanos(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as i64)
}

/// Puts this thread ahead of all ordinary ones. Switches and talkers have the same priority, and yield
/// while they wait, so that none keeps another from a core.
pub fn raise_priority() -> Result<(), String> {
    set_priority(PRIORITY)
}

/// The cores on which this thread may run.
#[cfg(target_os = "linux")]
pub fn cores() -> Vec<usize> {
    let allowed = sched_getaffinity(Pid::from_raw(0)).unwrap_or_default();
    (0..CpuSet::count()).filter(|&core| allowed.is_set(core) == Ok(true)).collect()
}

/// Keeps this thread on one core, and there ahead even of switches and talkers, as far as it is allowed to.
#[cfg(target_os = "linux")]
pub fn take_core(core: usize) {
    let mut only = CpuSet::new();
    _ = only.set(core).and_then(|()| sched_setaffinity(Pid::from_raw(0), &only));
    _ = set_priority(PRIORITY + 1);
}

fn set_priority(priority: u8) -> Result<(), String> {
    use thread_priority::{ThreadPriority, ThreadPriorityValue};

    let priority = ThreadPriority::Crossplatform(ThreadPriorityValue::try_from(priority)?);
    #[cfg(unix)]
    let result = {
        use thread_priority::{RealtimeThreadSchedulePolicy, ThreadSchedulePolicy};
        let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
        thread_priority::set_thread_priority_and_policy(thread_priority::thread_native_id(), priority, policy)
    };
    #[cfg(not(unix))]
    let result = thread_priority::set_current_thread_priority(priority);
    result.map_err(|_| "it needs root or CAP_SYS_NICE".to_owned())
}
