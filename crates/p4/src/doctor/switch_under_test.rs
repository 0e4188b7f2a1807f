//! One switch under test, and the checks that need no other switch.

use std::sync::mpsc;
use std::time::Duration;

use treegate_device::clock::Measurement;
use treegate_device::tables::Tables;
use treegate_model::Config;
use treegate_model::network::{NodeId, Port, Switch};

use super::{equipment, offsets, server};
use crate::session::Session;
use crate::session::primary::Primary;
use crate::session::protocol::Hardware;
use crate::session::transport::Error;
use crate::{advice, apply, architecture, clock};
use treegate_device::finding::{Check, Finding};

const CLOCK_PROBES: usize = 16;
/// Packet-ins beyond these are no probes of ours, but a flood.
const MOST_PACKET_INS: usize = 10_000;
const APPLY: &str = "run `treegate apply`";

/// The command's flags.
#[derive(Clone, Copy)]
pub struct Options {
    /// Close a gate of each switch for a few seconds.
    pub test_gates: bool,
    /// Outbid another controller.
    pub take_over: bool,
    /// The limit on each exchange with a switch.
    pub timeout: Duration,
}

/// A switch, with what the checks so far have found.
pub struct SwitchUnderTest {
    pub id: NodeId,
    pub findings: Vec<Finding>,
    /// There once it is known to run the pipeline.
    pub session: Option<Session>,
    pub hardware: Option<Hardware>,
    /// There once its CPU port is known to work.
    pub contact: Option<Contact>,
    /// Why the checks that it has not got to were left out.
    obstacle: String,
}

/// What probes need.
pub struct Contact {
    pub primary: Primary,
    pub packet_ins: mpsc::Receiver<(Port, Vec<u8>)>,
    pub installed: Tables,
    pub clock: Measurement,
}

impl SwitchUnderTest {
    pub async fn connect(config: &Config, id: NodeId, options: Options) -> Self {
        let mut tested = Self {
            id,
            findings: Vec::new(),
            session: None,
            hardware: None,
            contact: None,
            obstacle: String::new(),
        };
        if let Err(failure) = tested.examine(config, options).await {
            tested.obstacle = format!("`{}` has failed", failure.check.name());
            tested.findings.retain(|finding| finding.check != failure.check);
            tested.findings.push(failure);
        }
        tested
    }

    /// Stops at the first failure that later checks cannot do without.
    async fn examine(&mut self, config: &Config, options: Options) -> Result<(), Finding> {
        let switch = config.network.switch(self.id);
        server::check(&config.network, switch, options.timeout, &mut self.findings).await?;
        let session =
            Session::connect(switch, options.timeout).await.map_err(|cause| Check::Pipeline.failed(cause))?;

        let (heard, packet_ins) = mpsc::sync_channel(MOST_PACKET_INS);
        let listen = move |port, frame: &[u8]| _ = heard.try_send((port, frame.to_vec()));
        let primary = match session.become_listening_primary(options.take_over, listen).await {
            Ok(primary) => Some(primary),
            Err(cause @ (Error::NotPrimary(_) | Error::Occupied | Error::CannotDepose)) => {
                self.obstacle = cause.to_string();
                None
            }
            Err(cause) => return Err(Check::DeviceId.failed(cause).advise(advice::device_id(switch))),
        };
        let result = self.examine_as(primary.as_ref(), config, &session).await;
        match (primary, result) {
            (Some(primary), Ok(Some((installed, clock)))) => {
                self.contact = Some(Contact { primary, packet_ins, installed, clock });
                Ok(())
            }
            (primary, result) => {
                if let Some(primary) = primary {
                    primary.resign().await;
                }
                result.map(drop)
            }
        }
    }

    /// Returns its entries and its clock, if there is a primary to measure that.
    async fn examine_as(
        &mut self,
        primary: Option<&Primary>,
        config: &Config,
        session: &Session,
    ) -> Result<Option<(Tables, Measurement)>, Finding> {
        let switch = config.network.switch(self.id);
        let installed = self.check_pipeline(session).await?;
        self.session = Some(session.clone());
        self.hardware = session.hardware().await.map_err(|cause| Check::Ports.failed(cause))?;
        self.check_cpu_entries(switch, &installed)?;
        let Some(primary) = primary else { return Ok(None) };

        let measure = async || {
            clock::measure(primary, switch.cpu_port, CLOCK_PROBES).await.map_err(|cause| match cause {
                Error::Local(_) => Check::CpuPort.failed(cause),
                _ => Check::CpuPort
                    .failed("a packet to it does not come back")
                    .advise(advice::cpu_port(switch)),
            })
        };
        let first = measure().await?;
        self.findings.push(Check::CpuPort.ok("a packet to it comes back"));
        tokio::time::sleep(offsets::BETWEEN_MEASUREMENTS).await;
        let second = measure().await?;
        self.findings.push(offsets::check(config, switch, &installed, [first, second]));
        Ok(Some((installed, second)))
    }

    async fn check_pipeline(&mut self, session: &Session) -> Result<Tables, Finding> {
        let failed = |cause: Error| Check::Pipeline.failed(cause);
        if !session.runs_program().await.map_err(failed)? {
            return Err(Check::Pipeline.failed("it does not run this treegate's pipeline").advise(APPLY));
        }
        let installed = apply::entries(session).await.map_err(failed)?;
        self.findings.push(Check::Pipeline.ok(match session.program.schema.is_shared {
            true => format!("the config's, with {} entries of treegate's", installed.len()),
            false => format!("treegate's, with {} entries", installed.len()),
        }));
        let pending = session.pending_settings().await.map_err(|cause| Check::Ports.failed(cause))?;
        if !pending.is_empty() {
            self.findings
                .push(Check::Ports.failed(format!("not set up: {}", pending.join("; "))).advise(APPLY));
        }
        Ok(installed)
    }

    fn check_cpu_entries(&self, switch: &Switch, installed: &Tables) -> Result<(), Finding> {
        if let Some(hardware) = &self.hardware {
            equipment::of(switch).check_cpu_port(hardware)?;
        }
        let mut opened = installed.clone();
        architecture::of(switch).open(switch, &mut opened);
        if opened != *installed {
            return Err(Check::CpuPort
                .failed("its entries are not those for the config's ports")
                .advise(APPLY));
        }
        Ok(())
    }

    /// Resigns, and says of each check without a finding why it was left out.
    pub async fn release(mut self) -> (NodeId, Vec<Finding>) {
        if let Some(contact) = self.contact {
            contact.primary.resign().await;
        }
        for check in Check::ALL {
            if self.findings.iter().all(|finding| finding.check != check) {
                self.findings.push(check.skipped(&self.obstacle));
            }
        }
        self.findings.sort_by_key(|finding| finding.check);
        (self.id, self.findings)
    }
}
