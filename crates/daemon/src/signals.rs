//! SIGHUP reads the config again. SIGINT and SIGTERM stop the controller.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc::UnboundedSender;
use treegate_controller::Event;
use treegate_model::{Config, InputError};

use crate::Message;

/// The config's file, which a reload reads again.
pub struct ConfigFile {
    pub path: PathBuf,
    /// Whether built-in switches stand in for its BMv2s.
    pub is_built_in: bool,
}

impl ConfigFile {
    pub fn load(&self) -> Result<Config, InputError> {
        let config = Config::load(&self.path)?;
        Ok(if self.is_built_in { config.on_built_in_switches() } else { config })
    }
}

/// From now on, signals become messages to the event loop.
pub fn forward(file: Arc<ConfigFile>, inbox: &UnboundedSender<Message>) -> io::Result<()> {
    for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
        let mut signals = signal(kind)?;
        let inbox = inbox.clone();
        tokio::spawn(async move {
            signals.recv().await;
            _ = inbox.send(Message::Stop);
        });
    }
    let mut hangups = signal(SignalKind::hangup())?;
    let inbox = inbox.clone();
    // The file is read for one signal after the other, so that the newest text is also the last to arrive.
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            let file = file.clone();
            let Ok(config) = tokio::task::spawn_blocking(move || file.load()).await else { return };
            let config = config.map(Box::new).map_err(|error| error.to_string());
            _ = inbox.send(Message::Event(Event::Reloaded(config)));
        }
    });
    Ok(())
}
