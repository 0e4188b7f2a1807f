//! An agent for each switch, and the queues of their reports. Answers and probes go ahead of hosts' packets.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use tokio::sync::{mpsc, watch};
use tokio::task::{AbortHandle, JoinSet};
use tracing::Instrument;
use treegate_device::agent::{Agent, Command, Line, Listener, Orders, Report, Urgency};
use treegate_device::{Connectors, agent};
use treegate_model::Config;
use treegate_model::network::{NodeId, Place};

use crate::latency;

/// In each of the two queues of packet-ins. An answer has a command, and so needs no bound.
const MOST_QUEUED_PACKETS: usize = 20_000;

/// What an agent sends to the event loop.
enum News {
    Line(Line),
    Report(Report),
}

/// News that waits, with its age for the metrics.
struct Queued {
    /// An agent's number outlasts a reload. Its switch's id may not.
    agent: u64,
    since: Instant,
    news: News,
}

/// The agents' ends of the three queues.
#[derive(Clone)]
struct Senders {
    answers: mpsc::UnboundedSender<Queued>,
    probes: mpsc::Sender<Queued>,
    packets: mpsc::Sender<Queued>,
    dropped: Arc<AtomicUsize>,
}

/// Sorts one agent's reports into the queues.
struct AgentListener {
    agent: u64,
    senders: Senders,
}

impl AgentListener {
    fn queued(&self, news: News) -> Queued {
        Queued { agent: self.agent, since: Instant::now(), news }
    }
}

impl Listener for AgentListener {
    fn report(&self, report: Report) {
        let queue = match &report {
            Report::PacketIn(_, frame) if agent::urgency(frame) == Urgency::Urgent => &self.senders.probes,
            Report::PacketIn(..) => &self.senders.packets,
            _ => {
                _ = self.senders.answers.send(self.queued(News::Report(report)));
                return;
            }
        };
        if queue.try_send(self.queued(News::Report(report))).is_err() {
            self.overrun();
        }
    }

    fn open(&self, line: Line) {
        _ = self.senders.answers.send(self.queued(News::Line(line)));
    }

    fn overrun(&self) {
        self.senders.dropped.fetch_add(1, Relaxed);
    }

    fn time(&self, command: &'static str, duration: Duration) {
        tracing::debug!(command, seconds = duration.as_secs_f64(), "answered");
        latency::COMMAND.observe(command, duration);
    }
}

/// One agent's task, and the way to its switch while that is connected.
struct Member {
    number: u64,
    task: AbortHandle,
    line: Option<Line>,
}

/// The agents of all switches.
pub struct Fleet {
    /// By switch.
    members: Vec<Member>,
    switches: FxHashMap<u64, NodeId>,
    tasks: JoinSet<()>,
    spawned: u64,
    orders: watch::Sender<Orders>,
    senders: Senders,
    answers: mpsc::UnboundedReceiver<Queued>,
    probes: mpsc::Receiver<Queued>,
    packets: mpsc::Receiver<Queued>,
    connectors: Connectors,
    timeout: Duration,
}

impl Fleet {
    /// The agents stand by until they get a [`bid`](Self::bid), and end with the fleet.
    pub fn start(config: &Config, connectors: Connectors, timeout: Duration) -> Self {
        let (answer_sender, answers) = mpsc::unbounded_channel();
        let (probe_sender, probes) = mpsc::channel(MOST_QUEUED_PACKETS);
        let (packet_sender, packets) = mpsc::channel(MOST_QUEUED_PACKETS);
        let mut fleet = Self {
            members: Vec::new(),
            switches: FxHashMap::default(),
            tasks: JoinSet::new(),
            spawned: 0,
            orders: watch::Sender::new(Orders { election_id: None, packet_in_rate: 0 }),
            senders: Senders {
                answers: answer_sender,
                probes: probe_sender,
                packets: packet_sender,
                dropped: Arc::default(),
            },
            answers,
            probes,
            packets,
            connectors,
            timeout,
        };
        fleet.follow(config, &vec![None; config.network.switches().len()]);
        fleet
    }

    /// Takes a new config. `kept` has each switch's earlier id, if its agent stays.
    pub fn follow(&mut self, config: &Config, kept: &[Option<NodeId>]) {
        self.orders.send_modify(|orders| orders.packet_in_rate = config.controller.packet_in_rate);
        let mut old: Vec<Option<Member>> = self.members.drain(..).map(Some).collect();
        for (switch, earlier) in config.network.switches().zip(kept) {
            let member = earlier
                .and_then(|at| old[at.index()].take())
                .unwrap_or_else(|| self.spawn_agent(config, switch));
            self.members.push(member);
        }
        for member in old.into_iter().flatten() {
            member.task.abort();
        }
        self.switches =
            self.members.iter().map(|member| member.number).zip(config.network.switches()).collect();
    }

    fn spawn_agent(&mut self, config: &Config, switch: NodeId) -> Member {
        self.spawned += 1;
        let agent = Agent {
            switch: config.network.switch(switch).clone(),
            orders: self.orders.subscribe(),
            listener: Arc::new(AgentListener { agent: self.spawned, senders: self.senders.clone() }),
            timeout: self.timeout,
        };
        let span = tracing::debug_span!("switch", name = config.network.name(switch));
        let running = (self.connectors)(&agent.switch).run_agent(agent);
        Member { number: self.spawned, task: self.tasks.spawn(running.instrument(span)), line: None }
    }

    /// Waits for reports, and takes up to `most` from each queue.
    pub async fn reports(&mut self, most: usize) -> Vec<(NodeId, Report)> {
        let [mut answers, mut probes, mut packets] = [Vec::new(), Vec::new(), Vec::new()];
        tokio::select! {
            _ = self.answers.recv_many(&mut answers, 1) => {}
            _ = self.probes.recv_many(&mut probes, 1) => {}
            _ = self.packets.recv_many(&mut packets, 1) => {}
        }
        answers.extend(std::iter::from_fn(|| self.answers.try_recv().ok()).take(most));
        probes.extend(std::iter::from_fn(|| self.probes.try_recv().ok()).take(most));
        packets.extend(std::iter::from_fn(|| self.packets.try_recv().ok()).take(most));
        let mut reports = Vec::new();
        for (queue, items) in [("answers", answers), ("probes", probes), ("packet_ins", packets)] {
            for Queued { agent, since, news } in items {
                latency::QUEUE.observe(queue, since.elapsed());
                match (self.switches.get(&agent), news) {
                    (Some(&switch), News::Report(report)) => reports.push((switch, report)),
                    (Some(&switch), News::Line(line)) => self.members[switch.index()].line = Some(line),
                    (None, _) => {}
                }
            }
        }
        reports
    }

    /// How many packet-ins were dropped since the last call.
    pub fn overruns(&self) -> usize {
        self.senders.dropped.swap(0, Relaxed)
    }

    pub fn bid(&self, election_id: Option<u128>) {
        self.orders.send_modify(|orders| orders.election_id = election_id);
    }

    pub fn command(&self, switch: NodeId, command: Command) {
        if let Some(line) = &self.members[switch.index()].line {
            line.command(command);
        }
    }

    pub fn packet_out(&self, (switch, port): Place, frame: Vec<u8>) {
        if let Some(line) = &self.members[switch.index()].line {
            line.packet_out(port, frame);
        }
    }
}
