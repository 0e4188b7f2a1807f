//! The network's state, and what a caller can do with it. The other modules add its inner workings.

use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use treegate_device::counters::PolicerCounts;
use treegate_device::drops::Drops;
use treegate_device::tables::Compiler;
use treegate_device::tables::entry::Key;
use treegate_model::config::suggestion;
use treegate_model::network::{LinkId, Nanos, NodeId};
use treegate_model::tas::lcm;
use treegate_model::{Config, Error};
use treegate_plan::Plan;
use treegate_switch::bridge::Outbox;

use crate::agenda::{Agenda, Step};
use crate::event::{Event, Request};
use crate::faults::Cable;
use crate::flows::{Flow, Flows};
use crate::forwarding::{Crossing, Tap};
use crate::journey::Journey;
use crate::live::{Live, LogEntry};
use crate::members::Members;
use crate::node::Node;
use crate::options::{LAST_TIME, Options};
use crate::tracer::Tracer;
use crate::traffic::{Capture, Load, Traffic, second_copy};

/// So many steps take about a millisecond.
const STEPS_BETWEEN_CHECKS: u64 = 1 << 13;

/// Hosts, links, built-in switches and perhaps the controller, in virtual time.
///
/// Times count from the Unix epoch. They are those on the wire, so a fixed `tas.time_scale` stretches links and
/// schedules as it does in a lab. Virtual time needs no stretching, so `time_scale: auto` is 1.
pub struct Network {
    pub(crate) config: Config,
    pub(crate) plan: Plan,
    pub(crate) options: Options,
    pub(crate) now: Nanos,
    /// A bridge and the controller know no time before the epoch, so theirs is this many whole cycles ahead.
    pub(crate) epoch_shift: Nanos,
    pub(crate) agenda: Agenda,
    pub(crate) nodes: Vec<Node>,
    /// By link.
    pub(crate) cables: Vec<Cable>,
    pub(crate) traffic: Traffic,
    pub(crate) flows: Flows,
    pub(crate) tracer: Tracer,
    pub(crate) live: Option<Live>,
    pub(crate) members: Members,
    pub(crate) rng: ChaCha8Rng,
    pub(crate) outbox: Outbox,
    /// The buffers of frames that have arrived, for those that leave.
    pub(crate) spare: Vec<Vec<u8>>,
    /// The events on the agenda, and the frames there that are not the controller's own.
    pub(crate) pending: usize,
    /// Those that no bridge has counted.
    pub(crate) drops: Drops,
    pub(crate) packet_ins: u64,
    arrivals: Vec<Arrival>,
    steps: u64,
    is_interrupted: Option<Box<dyn FnMut() -> bool + Send>>,
}

/// A frame that has reached a host.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Arrival {
    /// The host.
    pub host: NodeId,
    /// When its first bit came.
    pub time: Nanos,
    /// From when it was handed to its sender's port until its last bit came.
    pub latency: Nanos,
    /// Its bytes.
    pub frame: Vec<u8>,
}

impl Network {
    /// Every switch is a built-in one, whatever its `target`, and has the plan's entries.
    pub fn new(config: &Config, plan: &Plan, options: &Options) -> Result<Self, Error> {
        options.check()?;
        let config = config.on_exact_switches().into_owned();
        let epoch_shift = epoch_shift(options.start, config.tas.time_scale.stretch(plan.cycle()));
        let mut rng = ChaCha8Rng::seed_from_u64(options.seed);
        let clock_error = config.tas.time_scale.stretch(options.clock_error).min(Nanos::seconds(1000));
        // Clocks are only ever behind, so that nothing happens before the start.
        let nodes = config.network.switches().chain(config.network.hosts());
        let nodes =
            nodes.map(|id| Node::new(&config, id, epoch_shift - Nanos(rng.random_range(0..=clock_error.0))));
        let nodes = nodes.collect();
        let mut tracer = Tracer::default();
        tracer.most_of_a_flow = options.most_journeys;
        let mut network = Self {
            nodes,
            cables: config.network.links().map(|link| Cable::new(&config, link)).collect(),
            traffic: Traffic::new(&config),
            config,
            plan: plan.clone(),
            options: options.clone(),
            now: options.start,
            epoch_shift,
            agenda: Agenda::default(),
            flows: Flows::new(),
            tracer,
            live: None,
            members: Members::default(),
            rng,
            outbox: Outbox::default(),
            spare: Vec::new(),
            pending: 0,
            drops: Drops::default(),
            packet_ins: 0,
            arrivals: Vec::new(),
            steps: 0,
            is_interrupted: None,
        };
        for &link in &options.failed {
            network.set_link(link, false);
        }
        network.traffic.know_streams(&network.config, plan, &mut network.flows);
        network.load_planned(config_nodes(&network.config, !options.is_live));
        if options.is_live {
            network.settle()?;
        }
        Ok(network)
    }

    /// Gives switches the plan's entries, and hosts the gates and shapers that the plan expects of them.
    pub(crate) fn load_planned(&mut self, nodes: Vec<NodeId>) {
        let config = &self.config;
        let failed = self.options.failed.iter().copied();
        let compiler = failed.fold(Compiler::new(config, &self.plan), Compiler::with_failed);
        for &id in &nodes {
            let tables =
                if config.network.is_switch(id) { compiler.tables(id) } else { compiler.host_ports(id) };
            self.nodes[id.index()].load(config, tables, self.tracer.is_on());
        }
        for id in nodes {
            self.serve(id);
        }
    }

    /// How far it has run.
    pub fn now(&self) -> Nanos {
        self.now
    }

    /// Hands a frame to the port that `link` leaves by, at `time`. A stream's frame takes the stream's queue.
    /// Returns the frame's number among those that this node was given, for [`trace_frame`](Self::trace_frame).
    pub fn send(&mut self, time: Nanos, link: LinkId, frame: &[u8]) -> Result<u64, Error> {
        self.check_time(time)?;
        Ok(self.add_frame(time, link, frame))
    }

    /// Sends a capture's frames at their times. The file is read as time goes on.
    pub fn play(&mut self, capture: Capture) -> Result<(), Error> {
        capture.start().map_or(Ok(()), |start| self.check_time(start))?;
        self.add_capture(capture)
    }

    /// Sends the streams as `treegate talk` does, in the periods that begin within `times`. With no name in `streams`
    /// that is all of them. Beside a controller, these are the streams and the plan that it has now.
    ///
    /// With an end of `Nanos(i64::MAX)`, they last for as long as any capture does.
    pub fn talk(&mut self, streams: &[&str], times: Range<Nanos>) -> Result<(), Error> {
        self.check_time(times.start)?;
        self.add_talkers(streams, times)
    }

    /// Sends UDP datagrams at even intervals. `times` is as for [`talk`](Self::talk).
    pub fn load(&mut self, load: &Load, times: Range<Nanos>) -> Result<(), Error> {
        self.check_time(times.start)?;
        self.add_load(load, times)
    }

    /// Lets an event happen at `time`, before any frame of that instant.
    pub fn schedule(&mut self, time: Nanos, event: Event) -> Result<(), Error> {
        self.check_time(time)?;
        self.check_event(&event)?;
        self.pending += 1;
        self.agenda.add(time, Step::Event(Box::new(event)));
        Ok(())
    }

    /// Gives the controller a request now, and runs until it has answered and the switches have its new plan.
    /// Returns the answer as JSON. The error has the reason of a refusal.
    pub fn request(&mut self, request: Request) -> Result<String, Error> {
        self.check_event(&Event::Request(request.clone()))?;
        let id = self.submit(request, true);
        let mut answer = None;
        let patience = self.now + Nanos::seconds(60);
        self.collecting(|network, tap| {
            network.run_while(patience, tap, |network| {
                answer = answer.take().or_else(|| network.take_answer(id));
                !answer.as_ref().is_some_and(|answer| answer.is_err() || network.is_settled())
            })
        })?;
        answer.unwrap_or_else(|| Err("the controller has not answered".to_owned())).map_err(Error::Failed)
    }

    /// Runs until `time`, with all that happens at that instant.
    pub fn run_until(&mut self, time: Nanos) -> Result<(), Error> {
        self.collecting(|network, tap| network.run_tapped(Some(time), tap))
    }

    /// Runs until all frames have been sent and have arrived, and all events have happened.
    pub fn run(&mut self) -> Result<(), Error> {
        self.collecting(|network, tap| network.run_tapped(None, tap))
    }

    /// Either of those, but `tap` sees each frame on each link, and no arrival is kept.
    #[doc(hidden)]
    pub fn run_tapped(&mut self, until: Option<Nanos>, tap: Tap) -> Result<(), Error> {
        let Some(time) = until else { return self.run_while(Nanos::NEVER, tap, Self::is_busy) };
        self.check_time(time)?;
        self.run_while(time, tap, |_| true)?;
        self.now = time;
        Ok(())
    }

    /// `is_interrupted` is asked about once a millisecond of real time while the network runs. If it says yes, the
    /// call ends with an error. The network is whole then, and can run on.
    pub fn interrupt_when(&mut self, is_interrupted: impl FnMut() -> bool + Send + 'static) {
        self.is_interrupted = Some(Box::new(is_interrupted));
    }

    /// The frames that have reached hosts since the last call, in order. The controller's probes and queries are left out.
    pub fn take_arrivals(&mut self) -> Vec<Arrival> {
        std::mem::take(&mut self.arrivals)
    }

    /// Those that have sent a frame.
    pub fn flows(&self) -> impl Iterator<Item = &Flow> {
        self.flows.in_use()
    }

    /// What switches, hosts' ports and links have dropped.
    pub fn drops(&self) -> Drops {
        let mut drops = self.drops.clone();
        for node in &self.nodes {
            drops += &node.drops();
        }
        drops
    }

    /// How many frames switches have sent round a failed link or switch, with `failover`.
    pub fn repaired(&self) -> u64 {
        self.nodes.iter().map(Node::repaired).sum()
    }

    /// The controller's last 10,000 events since the start, and the requests that it has refused.
    pub fn log(&self) -> impl Iterator<Item = &LogEntry> {
        self.live.iter().flat_map(|live| &live.log)
    }

    /// Traces the frames that this flow sends from now on, and keeps the worst journeys.
    pub fn trace(&mut self, flow: &str) -> Result<(), Error> {
        self.start_tracing(flow)?;
        self.tracer.flows.extend([flow.to_owned(), second_copy(flow)]);
        Ok(())
    }

    /// Traces one frame that is still to be sent. `source` is a capture's file name, or another flow's name.
    pub fn trace_frame(&mut self, source: &str, number: u64) -> Result<(), Error> {
        self.start_tracing(source)?;
        self.tracer.frames.entry(source.to_owned()).or_default().insert(number);
        Ok(())
    }

    /// Those that are over: first the single frames, and then each flow's, the worst first.
    pub fn journeys(&self) -> impl Iterator<Item = &Journey> {
        self.tracer.journeys()
    }

    /// What was odd about the captures, such as a cut-off end.
    pub fn warnings(&self) -> &[String] {
        &self.traffic.warnings
    }
}

#[doc(hidden)]
impl Network {
    /// How many frames of hosts have gone to the controller.
    pub fn packet_ins(&self) -> u64 {
        self.packet_ins
    }

    /// How many frames all sources have had so far.
    pub fn frames_sent(&self) -> u64 {
        self.traffic.frames
    }

    /// The counts of one of a switch's policers.
    pub fn policed(&self, switch: NodeId, key: Key) -> Option<PolicerCounts> {
        let pipeline = self.nodes[switch.index()].bridge.pipeline()?;
        pipeline.policer_counts().get(&pipeline.entries().get(&key)?.policer()?).copied()
    }
}

impl Network {
    fn check_time(&self, time: Nanos) -> Result<(), Error> {
        if time < self.now {
            Err(Error::Argument(format!(
                "that is {} before the network's time",
                self.now - time.max(Nanos(-LAST_TIME.0))
            )))
        } else if time > LAST_TIME {
            Err(Error::Argument("that is after the year 2106".to_owned()))
        } else {
            Ok(())
        }
    }

    fn start_tracing(&mut self, name: &str) -> Result<(), Error> {
        self.follow_controller();
        if !self.flows.has(name) && self.config.network.node(name).is_none() {
            let streams = self.config.tas.streams.iter().map(|stream| &*stream.name);
            let help = suggestion(name, streams).map(|help| format!("; {help}")).unwrap_or_default();
            return Err(Error::Argument(format!(
                "no admitted stream, capture, load or host is named `{name}`{help}"
            )));
        }
        for node in &mut self.nodes {
            node.bridge.keep_history();
        }
        Ok(())
    }

    /// Lets `run` use a tap that keeps what hosts receive.
    fn collecting(&mut self, run: impl FnOnce(&mut Self, Tap) -> Result<(), Error>) -> Result<(), Error> {
        let mut arrivals = std::mem::take(&mut self.arrivals);
        let result = run(self, &mut |crossing: &Crossing| {
            let Crossing { arrived: time, latency, frame, .. } = *crossing;
            arrivals.extend(crossing.host.map(|host| Arrival { host, time, latency, frame: frame.to_vec() }));
            Ok(())
        });
        self.arrivals = arrivals;
        result
    }

    /// Takes the steps up to `until`, for as long as `goes_on`.
    pub(crate) fn run_while(
        &mut self,
        until: Nanos,
        tap: Tap,
        mut goes_on: impl FnMut(&mut Self) -> bool,
    ) -> Result<(), Error> {
        while goes_on(self)
            && let Some((time, step)) = self.agenda.take(until)
        {
            self.now = time;
            match step {
                Step::Event(event) => self.happen(*event)?,
                Step::Emission(source) => self.emit(source)?,
                Step::Arrival(frame) => self.arrive(frame, tap)?,
                Step::Control(control) => self.control(*control),
                Step::Selection(node) => self.select(node),
                Step::Turn => self.turn(),
            }
            self.steps += 1;
            if self.steps.is_multiple_of(STEPS_BETWEEN_CHECKS)
                && self.is_interrupted.as_mut().is_some_and(|check| check())
            {
                return Err(Error::Failed("interrupted".to_owned()));
            }
        }
        Ok(())
    }

    /// Neither a controller nor a switch that sends hellos ever runs out of steps, so the agenda cannot tell.
    fn is_busy(&mut self) -> bool {
        self.traffic.active > 0
            || self.pending > 0
            || self.live.as_ref().is_some_and(Live::owes_answer)
            || self.nodes.iter().any(|node| node.next_selection < Nanos::NEVER && node.bridge.has_traffic())
    }
}

/// The hosts, and perhaps the switches before them.
fn config_nodes(config: &Config, with_switches: bool) -> Vec<NodeId> {
    config.network.switches().filter(|_| with_switches).chain(config.network.hosts()).collect()
}

/// An hour has every usual period in it, so a stream that is posted later keeps its phase too.
fn epoch_shift(start: Nanos, cycle: Nanos) -> Nanos {
    const MOST: Nanos = Nanos(1 << 58);
    if start >= Nanos::HOUR {
        return Nanos::ZERO;
    }
    let cycle = cycle.clamp(Nanos(1), MOST);
    lcm(cycle, Nanos::HOUR).filter(|&both| both <= MOST).unwrap_or(cycle * (Nanos::HOUR.0 / cycle.0 + 1))
}
