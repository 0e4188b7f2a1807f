//! What a service tells systemd.

/// Without systemd, this does nothing.
pub fn notify_ready() {
    #[cfg(target_os = "linux")]
    if let Err(cause) = sd_notify::notify(false, &[sd_notify::NotifyState::Ready]) {
        tracing::warn!("cannot tell systemd that it is ready: {cause}");
    }
}
