//! The agent: it configures this machine for a controller, stores what it was told, and keeps it so.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;
use tonic::transport::ServerTlsConfig;
use tonic::transport::server::TcpIncoming;
use treegate_device::agent::Standing;
use treegate_device::dot1q::{Bridge, Changes, Claim, Verdict};
use treegate_model::network::Linux;

use super::stubs::agent_server::{Agent, AgentServer};
use super::{Call, Json, MOST_MESSAGE_BYTES, PROTOCOL, Request};
use crate::Permission;
use crate::machine::Machine;

/// A controller that has been silent for so long has lost its place.
const LEASE: Duration = Duration::from_secs(2);
/// How often the interfaces are looked at, and how often all settings are.
const GLANCE: Duration = Duration::from_millis(50);
const AUDIT: Duration = Duration::from_secs(5);
const FORMAT: u32 = 1;

/// The agent's state file.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Stored {
    format: u32,
    keys: Linux,
    bridge: Bridge,
}

/// The session that may write.
struct Holder {
    session: u64,
    heard: Instant,
    takes_over: bool,
}

#[derive(Default)]
struct Election {
    holder: Option<Holder>,
    highest_id: u128,
}

/// Serves one node.
pub struct Server {
    name: String,
    state_file: PathBuf,
    ptp_socket: PathBuf,
    election: Mutex<Election>,
    /// Held while the kernel is written to.
    stored: Mutex<Option<Stored>>,
}

impl Stored {
    /// `None` if there is no such file.
    pub fn read(path: &Path, name: &str) -> Result<Option<Self>, String> {
        let text = match std::fs::read_to_string(path) {
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => return Ok(None),
            other => other.map_err(|cause| cause.to_string())?,
        };
        let stored: Self =
            serde_json::from_str(&text).map_err(|cause| format!("this is no agent's state: {cause}"))?;
        if stored.format != FORMAT {
            return Err(format!("its format is {}, and this treegate knows {FORMAT}", stored.format));
        } else if stored.keys.node.name != name {
            return Err(format!("this is the state of {}, and not of {name}", stored.keys.node.name));
        }
        Ok(Some(stored))
    }

    fn write(&self, path: &Path) -> std::io::Result<()> {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        std::fs::create_dir_all(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(&serde_json::to_vec(self)?)?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        std::fs::File::open(folder)?.sync_all()
    }
}

impl Election {
    fn arbitrate(&mut self, session: u64, claim: Claim) -> Verdict {
        self.holder.take_if(|holder| holder.heard.elapsed() > LEASE);
        if let Claim::Bid { election_id, takes_over } = claim {
            let is_own = self.holder.as_ref().map(|holder| holder.session == session);
            if election_id > self.highest_id || election_id == self.highest_id && is_own != Some(false) {
                let took_over =
                    self.holder.as_ref().is_some_and(|holder| holder.session == session && holder.takes_over);
                self.highest_id = election_id;
                self.holder =
                    Some(Holder { session, heard: Instant::now(), takes_over: takes_over || took_over });
            }
        }
        let standing = match &self.holder {
            None => Standing::Vacant,
            Some(holder) if holder.session == session => Standing::Ours,
            Some(_) => Standing::Taken,
        };
        Verdict { standing, highest_id: self.highest_id }
    }

    /// The session's place, which it keeps for another lease from `until`.
    fn renew(&mut self, session: u64, until: Instant) -> Option<&Holder> {
        let holder = self.holder.as_mut().filter(|holder| holder.session == session)?;
        holder.heard = until;
        Some(holder)
    }
}

impl Server {
    pub fn new(name: String, state_file: PathBuf, stored: Option<Stored>, ptp_socket: PathBuf) -> Self {
        Self { name, state_file, ptp_socket, election: Mutex::default(), stored: Mutex::new(stored) }
    }

    /// Until `stop` ends. The kernel keeps its settings.
    pub async fn serve(
        self,
        listener: TcpListener,
        tls: Option<ServerTlsConfig>,
        stop: impl Future<Output = ()>,
    ) -> Result<(), tonic::transport::Error> {
        let mut builder = tonic::transport::Server::builder();
        if let Some(tls) = tls {
            builder = builder.tls_config(tls)?;
        }
        let server = Arc::new(self);
        let keeper = Arc::downgrade(&server);
        std::thread::spawn(move || {
            let mut watch = Watch::default();
            while let Some(server) = keeper.upgrade() {
                server.mend(&mut watch);
                std::thread::sleep(GLANCE);
            }
        });
        let service = AgentServer::new(Service(server)).max_decoding_message_size(MOST_MESSAGE_BYTES);
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        tokio::select! {
            result = builder.add_service(service).serve_with_incoming(incoming) => result,
            () = stop => Ok(()),
        }
    }

    fn machine(&self, keys: Linux) -> Machine {
        Machine { keys, ptp_socket: self.ptp_socket.clone() }
    }

    /// Writes again what a flap, a reboot or a person has undone.
    fn mend(&self, watch: &mut Watch) {
        let stored = self.stored.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(Stored { keys, bridge, .. }) = &*stored else { return };
        let machine = self.machine(keys.clone());
        let fingerprint = machine.fingerprint();
        if fingerprint == watch.fingerprint && watch.audited.is_some_and(|time| time.elapsed() < AUDIT) {
            return;
        }
        watch.fingerprint = fingerprint;
        watch.audited = Some(Instant::now());
        match machine.configure(bridge, Permission { may_write: true, takes_over: false }) {
            Ok(changes) => {
                watch.complaint = None;
                for line in changes.lines {
                    tracing::info!("mended {line}");
                }
            }
            Err(cause) if watch.complaint.as_ref() == Some(&cause) => {}
            Err(cause) => tracing::warn!("cannot mend: {}", watch.complaint.insert(cause)),
        }
    }

    fn answer(&self, text: &str) -> Result<String, serde_json::Error> {
        use serde_json::to_string;
        let refuse = |cause: String| to_string(&Err::<(), _>(cause));
        let Request { session, keys, call, .. } = match serde_json::from_str::<Request>(text) {
            Ok(request) if request.protocol == PROTOCOL => request,
            _ => {
                return refuse(format!(
                    "its agent is of another version of treegate, {}",
                    env!("CARGO_PKG_VERSION")
                ));
            }
        };
        if keys.node.name != self.name {
            return refuse(format!("the agent there is that of {}", self.name));
        }
        let election = || self.election.lock().unwrap_or_else(PoisonError::into_inner);
        let machine = self.machine(keys);
        match call {
            Call::Describe => to_string(&Ok::<_, ()>(Machine::describe())),
            Call::Arbitrate(claim) => to_string(&Ok::<_, ()>(election().arbitrate(session, claim))),
            Call::Compare(wanted) => to_string(&machine.configure(&wanted, Permission::default())),
            Call::Write(wanted) => {
                // A long write must not cost its controller the lease.
                let holder =
                    election().renew(session, Instant::now() + AUDIT * 12).map(|holder| holder.takes_over);
                let Some(takes_over) = holder else {
                    return refuse("another controller has taken its agent".to_owned());
                };
                let result = self.write(machine, wanted, takes_over);
                election().renew(session, Instant::now());
                to_string(&result)
            }
            Call::Status => to_string(&machine.status()),
            Call::Synchronization => to_string(&machine.synchronization()),
            Call::Counters => {
                let stored = self.stored.lock().unwrap_or_else(PoisonError::into_inner).clone();
                to_string(&machine.counters(&stored.map(|stored| stored.bridge).unwrap_or_default()))
            }
            Call::Release => {
                election().holder.take_if(|holder| holder.session == session);
                to_string(&Ok::<_, ()>(()))
            }
        }
    }

    /// What the kernel refuses is not stored, so the next audit brings the earlier settings back.
    fn write(&self, machine: Machine, bridge: Bridge, takes_over: bool) -> Result<Changes, String> {
        let mut stored = self.stored.lock().unwrap_or_else(PoisonError::into_inner);
        let mut changes = machine.configure(&bridge, Permission { may_write: true, takes_over })?;
        for line in &changes.lines {
            tracing::info!("{line}");
        }
        let new = Stored { format: FORMAT, keys: machine.keys, bridge };
        if stored.as_ref() != Some(&new)
            && let Err(cause) = stored.insert(new).write(&self.state_file)
        {
            let file = self.state_file.display();
            changes
                .warnings
                .push(format!("its agent cannot write {file}, so a reboot loses these settings: {cause}"));
        }
        Ok(changes)
    }
}

/// What the last look at the machine has found.
#[derive(Default)]
struct Watch {
    fingerprint: Option<Vec<[u32; 3]>>,
    audited: Option<Instant>,
    complaint: Option<String>,
}

struct Service(Arc<Server>);

#[tonic::async_trait]
impl Agent for Service {
    async fn call(&self, request: tonic::Request<Json>) -> Result<tonic::Response<Json>, tonic::Status> {
        let server = self.0.clone();
        let answer = tokio::task::spawn_blocking(move || server.answer(&request.get_ref().text)).await;
        match answer {
            Ok(Ok(text)) => Ok(tonic::Response::new(Json { text })),
            Ok(Err(cause)) => Err(tonic::Status::internal(cause.to_string())),
            Err(cause) => Err(tonic::Status::internal(cause.to_string())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_highest_bid_holds_until_it_is_silent() {
        let mut election = Election::default();
        let mut bid = |session, election_id| {
            election.arbitrate(session, Claim::Bid { election_id, takes_over: false }).standing
        };
        assert_eq!([bid(1, 5), bid(2, 4), bid(2, 5), bid(2, 6), bid(1, 5)], {
            use Standing::{Ours, Taken};
            [Ours, Taken, Taken, Ours, Taken]
        });
        election.renew(2, Instant::now() - LEASE * 2);
        assert_eq!(
            election.arbitrate(1, Claim::Watch),
            Verdict { standing: Standing::Vacant, highest_id: 6 }
        );
    }
}
