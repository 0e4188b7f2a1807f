//! Whether a closed gate holds a frame.
//!
//! For a few seconds a switch gets a trial schedule, in which one port's gates are closed for the first part
//! of each cycle. A frame is sent there early in a cycle. The port's counter, which is behind the queues, must
//! stand still until the gates open, and move then.

use treegate_device::agent::Urgency;
use treegate_device::tables::Tables;
use treegate_device::tables::entry::{Action, Key};
use treegate_model::network::{Gates, Nanos, Network, Port, Switch};
use treegate_system::clock::wall_time;
use treegate_wire::Mac;
use treegate_wire::ethernet::ether_type;

use super::equipment;
use super::switch_under_test::{Contact, SwitchUnderTest};
use crate::session::transport::Error;
use crate::{apply, architecture, counters};
use treegate_device::finding::{Check, Finding};

const CYCLE: Nanos = Nanos::millis(2600);
/// The times in a cycle at which the frame is sent, the counter is read, and the gates open.
const SENDING: Nanos = Nanos::millis(500);
const LOOKING: Nanos = Nanos::millis(1000);
const OPENING: Nanos = Nanos::millis(1600);
/// A reading that ends less than this before the opening proves nothing.
const MARGIN: Nanos = Nanos::millis(100);
const MOST_CYCLES: usize = 3;

/// A reserved address, which no bridge forwards.
const DESTINATION: Mac = Mac([0x01, 0x80, 0xc2, 0, 0, 0x0c]);
const SOURCE: [u8; 6] = [2, 0, 0, 0, 0, 0];
const VLAN: u16 = 1;
const LOCAL_EXPERIMENTAL: u16 = 0x88b5;

/// Whose packet-out the frame is, and on which port.
struct Sender<'a> {
    contact: &'a Contact,
    port: Port,
}

/// What has become of the frame that was sent against a closed gate.
enum Fate {
    Held,
    NotHeld,
    NotReleased,
    /// The readings came too late to tell.
    Unknown,
}

/// `None` for a switch that has not got this far.
pub async fn check(
    network: &Network,
    tested: &SwitchUnderTest,
    all: &[SwitchUnderTest],
    may_write: bool,
) -> Option<Finding> {
    let contact = tested.contact.as_ref()?;
    let switch = network.switch(tested.id);
    if let Gates::Missing { model } = switch.capabilities().gates {
        return Some(Check::Gates.skipped(format!("{model} has none")));
    }
    if !may_write {
        return Some(
            Check::Gates.skipped("--test-gates replaces its schedule for a few seconds to find out"),
        );
    }
    let Some((port, sender)) = choose_port(network, tested, all) else {
        return Some(Check::Gates.skipped("the frame has to come by a working link from another switch"));
    };
    let trial = trial_entries(switch, contact, port);
    let fate = match apply::change(&contact.primary, &contact.installed, &trial).await {
        Ok(()) => observe(contact, port, &sender).await.map_err(|cause| cause.to_string()),
        Err(cause) => Err(cause.to_string()),
    };
    if let Err(cause) = restore(contact).await {
        return Some(
            Check::Gates
                .failed(format!("its schedule could not be put back: {cause}"))
                .advise("run `treegate apply`"),
        );
    }
    Some(match fate {
        Ok(Fate::Held) => Check::Gates.ok(format!("port {port} held a frame until its gate opened")),
        Ok(Fate::NotHeld) => Check::Gates
            .failed(format!("port {port} sent a frame while its gates were closed"))
            .advise(equipment::of(switch).gate_advice()),
        Ok(Fate::NotReleased) => Check::Gates
            .failed(format!("port {port} sent nothing when its gates opened"))
            .advise(equipment::of(switch).gate_advice()),
        Ok(Fate::Unknown) => Check::Gates.warning("its counters were read too slowly to tell"),
        Err(cause) => Check::Gates.failed(cause),
    })
}

/// Where a switch lets its own packet-outs past the gates, the frame comes from a neighbour, and is sent back the way it came.
fn choose_port<'a>(
    network: &Network,
    tested: &'a SwitchUnderTest,
    all: &'a [SwitchUnderTest],
) -> Option<(Port, Sender<'a>)> {
    let equipment = equipment::of(network.switch(tested.id));
    let is_miscabled =
        tested.findings.iter().any(|finding| finding.check == Check::Cabling && finding.advice.is_some());
    network.outgoing(tested.id).iter().find_map(|&link| {
        let port = network.link(link).port;
        if equipment.queues_packet_outs() {
            let is_up = tested.hardware.as_ref().is_none_or(|hardware| equipment.is_up(port, hardware));
            return is_up.then_some((port, Sender { contact: tested.contact.as_ref()?, port }));
        }
        let (peer, peer_port) = network.far_end(link);
        let contact = all.iter().find(|other| other.id == peer && !is_miscabled)?.contact.as_ref()?;
        Some((port, Sender { contact, port: peer_port }))
    })
}

fn trial_entries(switch: &Switch, contact: &Contact, port: Port) -> Tables {
    let mut schedule = architecture::of(switch).trial_schedule(port, OPENING, CYCLE);
    if let Some(clock) = schedule.0.get_mut(&Key::CLOCK) {
        clock.set_clock_offset(contact.clock.offset_ns);
    }
    let mut trial = contact.installed.clone();
    trial.0.retain(|key, _| !Key::TIMING.contains(key));
    trial.0.extend(schedule.0);
    trial
        .0
        .insert(Key::Stream { port, mac: DESTINATION, vlan: VLAN }, Action::StreamForward { port, queue: 0 });
    trial
}

/// It reads what is there, since the trial may have been written only in part.
async fn restore(contact: &Contact) -> Result<(), apply::Error> {
    let found = apply::entries(&contact.primary.session).await?;
    apply::change(&contact.primary, &found, &contact.installed).await
}

async fn observe(contact: &Contact, port: Port, sender: &Sender<'_>) -> Result<Fate, Error> {
    let sent = async || {
        Ok::<u64, Error>(counters::read_ports(&contact.primary.session, &[port]).await?.sent_on(port).packets)
    };
    for _ in 0..MOST_CYCLES {
        let start = Nanos((wall_time().0 / CYCLE.0 + 1) * CYCLE.0);
        sleep_until(start + SENDING).await;
        let before = sent().await?;
        sender.contact.primary.outlet().send(sender.port, frame(), Urgency::Urgent);
        let was_sent_in_time = wall_time() < start + LOOKING - MARGIN;
        sleep_until(start + LOOKING).await;
        let while_closed = sent().await?;
        if !was_sent_in_time || wall_time() > start + OPENING - MARGIN {
            continue;
        }
        if while_closed != before {
            return Ok(Fate::NotHeld);
        }
        sleep_until(start + CYCLE - MARGIN).await;
        return Ok(if sent().await? > before { Fate::Held } else { Fate::NotReleased });
    }
    Ok(Fate::Unknown)
}

async fn sleep_until(time: Nanos) {
    tokio::time::sleep((time - wall_time()).max(Nanos::ZERO).into()).await;
}

fn frame() -> Vec<u8> {
    let [tag, vlan, ether_type] = [ether_type::VLAN, VLAN, LOCAL_EXPERIMENTAL].map(u16::to_be_bytes);
    [&DESTINATION.0[..], &SOURCE, &tag, &vlan, &ether_type, &[0; 46]].concat()
}
