//! The controller of `treegate run`, on a thread of the test's own process.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::sync::mpsc::UnboundedSender;
use treegate_controller::State;
use treegate_daemon::store::StateFile;
use treegate_daemon::{Clock, Daemon, Message, api, random};
use treegate_device::apply::TIMEOUT;
use treegate_model::{Config, Error};

use crate::drivers;

const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// It programs the config's switches, follows joins, repairs failures and serves the HTTP API. It starts with no
/// state, takes no signals, and stops when this is dropped.
///
/// ```
/// use std::time::Duration;
/// use treegate::Config;
/// use treegate::testing::{Controller, Switches};
///
/// let switches = Switches::start(&Config::load("configs/demo.yaml")?)?;
/// let controller = Controller::start(switches.config())?;
/// controller.wait_until_settled(Duration::from_secs(60))?;
/// assert!(switches.config().network().switches().all(|switch| !switches.tables(switch).is_empty()));
/// # Ok::<(), treegate::Error>(())
/// ```
pub struct Controller {
    address: SocketAddr,
    inbox: UnboundedSender<Message>,
    thread: Option<JoinHandle<()>>,
    _state_folder: TempDir,
}

impl Controller {
    /// Returns once there is a first plan.
    pub fn start(config: &Config) -> Result<Self, Error> {
        let state_folder = tempfile::tempdir().map_err(Error::failed)?;
        let clock = Clock::start();
        let key = random().map_err(Error::failed)?;
        let nonce = u64::from_be_bytes(random().map_err(Error::failed)?);
        let machine = treegate_controller::Controller::new(
            config.clone(),
            drivers::driver,
            State::default(),
            (key, nonce),
            false,
            clock.now(),
        )
        .map_err(Error::Argument)?;
        let store = StateFile::open(&state_folder.path().join("state.json"), nonce).map_err(Error::failed)?;

        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Error::failed)?;
        let listener =
            runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))).map_err(Error::failed)?;
        let address = listener.local_addr().map_err(Error::failed)?;
        let daemon = runtime
            .block_on(async { Daemon::new(machine, clock, Arc::new(store), drivers::connector, TIMEOUT) });
        let inbox = daemon.sender.clone();
        runtime.spawn(api::server::serve(listener, api::router(inbox.clone(), None, None), None));
        let thread = thread::spawn(move || {
            _ = runtime.block_on(daemon.run()); // it can fail only to store a state that no one will read
            runtime.shutdown_background();
        });
        Ok(Self { address, inbox, thread: Some(thread), _state_folder: state_folder })
    }

    /// Where it serves the HTTP API.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Waits until all switches are up and have the newest plan.
    pub fn wait_until_settled(&self, timeout: Duration) -> Result<(), Error> {
        let start = Instant::now();
        loop {
            let (sender, answer) = mpsc::channel();
            let look = move |machine: &treegate_controller::Controller| {
                _ = sender.send((machine.health(), machine.switches()))
            };
            _ = self.inbox.send(Message::Inspect(Box::new(look)));
            let (health, switches) =
                answer.recv().map_err(|_| Error::failed("the controller has stopped"))?;
            if health.settled && health.switches_up == health.switches {
                return Ok(());
            } else if start.elapsed() >= timeout {
                return Err(Error::Failed(format!(
                    "the controller has not settled in {timeout:?}: {}",
                    serde_json::json!(switches)
                )));
            }
            thread::sleep(POLL_INTERVAL);
        }
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        _ = self.inbox.send(Message::Stop);
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
    }
}
