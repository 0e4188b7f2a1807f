//! What a chip needs beside its entries: ports, recirculation, and the packet generators that send ticks and hellos.
//!
//! Over BF Runtime `apply` sets it up. For the other servers it is exported.

use std::fmt;

use treegate_model::network::{Chip, Generation, Nanos, Port, Rate};
use treegate_wire::hello::Hello;

use super::ports::{QUEUES, greeted_ports, ticked_ports};

pub const TICK_BYTES: u8 = 64;
/// At this pace ticks take under 50 Gbit/s, so none waits in the queue of its recirculation port.
const TIME_OF_A_TICK: Nanos = Nanos(20);
const GIGABIT: u64 = 1_000_000_000;
const ETHERNET_CPU_RATE: Rate = Rate(10 * GIGABIT);

/// The settings of one chip's fixed functions.
pub struct Setup {
    pub macs: Vec<Mac>,
    /// The ports within the chip that recirculate.
    pub recirculation: Vec<Port>,
    pub generators: Vec<Generator>,
    pub greeters: Vec<Greeter>,
}

/// A port that has to be brought up.
pub struct Mac {
    pub device_port: Port,
    pub job: Job,
    pub gigabits: u64,
    pub has_fec: Option<bool>,
    pub negotiates: Option<bool>,
}

/// What a device port is used for.
#[derive(Clone, Copy, PartialEq)]
pub enum Job {
    /// With its number in the config.
    FrontPanel(Port),
    /// It recirculates.
    Loopback,
    /// The controller is behind it.
    Cpu,
}

/// The packet generator of one pipe of a Tofino 2.
pub struct Generator {
    pub port: Port,
    /// One for each front-panel port of the pipe.
    pub batches: u16,
    /// How long it takes until every queue has had its tick.
    pub round: Nanos,
}

/// What the packet generator of one pipe does for `failover`.
pub struct Greeter {
    pub port: Port,
    /// The device ports whose carriers it watches.
    pub watched: Vec<Port>,
    pub interval: Nanos,
}

impl Greeter {
    /// One for each lane of the pipe, up to the highest that it watches.
    pub fn batches(&self) -> u16 {
        self.watched.iter().map(|&port| Chip::lane(port) + 1).max().unwrap_or(1)
    }

    /// What it sends. The pipeline fills in the rest.
    pub fn frame() -> Vec<u8> {
        Hello { hears: false, detection_us: 0 }.to_frame()
    }
}

impl Setup {
    pub fn of(chip: &Chip) -> Result<Self, String> {
        let generation = chip.generation;
        let mut macs = Vec::new();
        for (port, &rate) in &chip.rates {
            if let Some(&device_port) = chip.ports.get(port) {
                macs.push(Mac::new(chip, device_port, Job::FrontPanel(*port), rate)?);
            }
        }
        if generation.is_ethernet_cpu_port(chip.cpu_port) {
            macs.push(Mac::new(chip, chip.cpu_port, Job::Cpu, ETHERNET_CPU_RATE)?);
        } else if !generation.is_internal(chip.cpu_port) {
            macs.push(Mac::new(chip, chip.cpu_port, Job::Cpu, chip.usual_rate)?);
        }
        let (mut recirculation, loopbacks): (Vec<Port>, Vec<Port>) =
            chip.recirculation.iter().partition(|&&port| generation.is_internal(port));
        for port in loopbacks {
            macs.push(Mac::new(chip, port, Job::Loopback, Chip::RECIRCULATION_RATE)?);
        }

        let mut generators = Vec::new();
        for (port, ticked) in ticked_ports(chip) {
            let batches = ticked.len() as u16;
            let ticks = i64::from(batches) * i64::from(QUEUES);
            generators.push(Generator { port, batches, round: Nanos(ticks * TIME_OF_A_TICK.0) });
            recirculation.push(port);
        }
        let mut greeters = Vec::new();
        for (port, greeted) in greeted_ports(chip) {
            let watched = greeted.into_iter().map(|(_, device_port)| device_port).collect();
            greeters.extend(chip.hello_interval.map(|interval| Greeter { port, watched, interval }));
            recirculation.extend((!recirculation.contains(&port)).then_some(port));
        }
        Ok(Self { macs, recirculation, generators, greeters })
    }

    pub fn front_panel(&self) -> impl Iterator<Item = &Mac> {
        self.macs.iter().filter(|mac| matches!(mac.job, Job::FrontPanel(_)))
    }
}

/// In gigabits a second.
fn speeds(generation: Generation) -> &'static [u64] {
    match generation {
        Generation::First => &[1, 10, 25, 40, 50, 100],
        Generation::Second => &[1, 10, 25, 40, 50, 100, 200, 400],
    }
}

/// The names are those of BF Runtime's table `$PORT`.
impl Mac {
    fn new(chip: &Chip, device_port: Port, job: Job, rate: Rate) -> Result<Self, String> {
        let speeds = speeds(chip.generation);
        let Some(&gigabits) = speeds.iter().find(|&speed| speed * GIGABIT == rate.0) else {
            let port = match job {
                Job::FrontPanel(port) => format!("port {port}"),
                Job::Loopback | Job::Cpu => format!("device port {device_port}"),
            };
            return Err(format!("{port} has {rate}, and this chip's ports have one of {speeds:?} Gbps"));
        };
        let has_cable = job != Job::Loopback && !chip.generation.is_internal(device_port);
        let [has_fec, negotiates] = [chip.has_fec, chip.negotiates].map(|flag| flag.filter(|_| has_cable));
        Ok(Self { device_port, job, gigabits, has_fec, negotiates })
    }

    pub fn speed_name(&self) -> String {
        format!("BF_SPEED_{}G", self.gigabits)
    }

    /// The code that is usual at the port's speed. 1 Gbit/s has none, and above 100 it is a must.
    pub fn fec_name(&self) -> &'static str {
        match (self.gigabits, self.has_fec == Some(true)) {
            (101.., _) | (25 | 50 | 100, true) => "BF_FEC_TYP_RS",
            (10 | 40, true) => "BF_FEC_TYP_FC",
            _ => "BF_FEC_TYP_NONE",
        }
    }

    pub fn negotiation_name(&self) -> &'static str {
        match self.negotiates {
            None => "PM_AN_DEFAULT",
            Some(true) => "PM_AN_FORCE_ENABLE",
            Some(false) => "PM_AN_FORCE_DISABLE",
        }
    }

    pub fn loopback_name(&self) -> &'static str {
        if self.job == Job::Loopback { "BF_LPBK_MAC_NEAR" } else { "BF_LPBK_NONE" }
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "device port {}: {} Gbps", self.device_port, self.gigabits)?;
        match self.job {
            Job::FrontPanel(port) => write!(f, " as port {port}"),
            Job::Loopback => write!(f, " in loopback"),
            Job::Cpu => write!(f, " to the controller"),
        }
    }
}
