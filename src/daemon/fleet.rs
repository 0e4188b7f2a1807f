//! An agent for each switch, and one queue for all their reports.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use rustc_hash::FxHashMap;
use tokio::sync::{mpsc, watch};
use tokio::task::{AbortHandle, JoinSet};

use crate::config::Config;
use crate::network::{NodeId, Place};
use crate::p4runtime::agent::{Agent, Command, Line, Listener, Orders, Report};

/// Everything else in the queue is an answer, and so has a bound of its own.
const MOST_QUEUED_PACKETS: usize = 20_000;

enum News {
    Line(Line),
    Report(Report),
}

#[derive(Default)]
struct Packets {
    queued: AtomicUsize,
    dropped: AtomicUsize,
}

/// An agent's number outlasts a reload. Its switch's id may not.
struct Sender {
    number: u64,
    queue: mpsc::UnboundedSender<(u64, News)>,
    packets: Arc<Packets>,
}

impl Listener for Sender {
    fn report(&self, report: Report) {
        if matches!(report, Report::PacketIn(..))
            && self.packets.queued.fetch_add(1, Relaxed) >= MOST_QUEUED_PACKETS
        {
            self.packets.queued.fetch_sub(1, Relaxed);
            return self.overrun();
        }
        _ = self.queue.send((self.number, News::Report(report)));
    }

    fn open(&self, line: Line) {
        _ = self.queue.send((self.number, News::Line(line)));
    }

    fn overrun(&self) {
        self.packets.dropped.fetch_add(1, Relaxed);
    }
}

struct Member {
    number: u64,
    task: AbortHandle,
    line: Option<Line>,
}

pub struct Fleet {
    /// By switch.
    members: Vec<Member>,
    switches: FxHashMap<u64, NodeId>,
    tasks: JoinSet<()>,
    hired: u64,
    orders: watch::Sender<Orders>,
    sender: mpsc::UnboundedSender<(u64, News)>,
    queue: mpsc::UnboundedReceiver<(u64, News)>,
    packets: Arc<Packets>,
    patience: Duration,
    nonce: u64,
}

impl Fleet {
    /// The agents stand by until they get a [`bid`](Self::bid), and end with the fleet.
    pub fn start(config: &Config, patience: Duration, nonce: u64) -> Self {
        let (sender, queue) = mpsc::unbounded_channel();
        let orders = watch::Sender::new(Orders { election_id: None, packet_in_rate: 0 });
        let (members, switches, tasks, packets) = Default::default();
        let mut fleet =
            Self { members, switches, tasks, hired: 0, orders, sender, queue, packets, patience, nonce };
        fleet.follow(config, &vec![None; config.network.switches().len()]);
        fleet
    }

    /// Takes a new config. `kept` has each switch's earlier id, if its agent stays.
    pub fn follow(&mut self, config: &Config, kept: &[Option<NodeId>]) {
        self.orders.send_modify(|orders| orders.packet_in_rate = config.controller.packet_in_rate);
        let mut old: Vec<Option<Member>> = self.members.drain(..).map(Some).collect();
        for (switch, earlier) in config.network.switches().zip(kept) {
            let member =
                earlier.and_then(|at| old[at.index()].take()).unwrap_or_else(|| self.hire(config, switch));
            self.members.push(member);
        }
        old.into_iter().flatten().for_each(|member| member.task.abort());
        self.switches =
            self.members.iter().map(|member| member.number).zip(config.network.switches()).collect();
    }

    fn hire(&mut self, config: &Config, switch: NodeId) -> Member {
        self.hired += 1;
        let agent = Agent {
            switch: config.network.switch(switch).clone(),
            orders: self.orders.subscribe(),
            listener: Arc::new(Sender {
                number: self.hired,
                queue: self.sender.clone(),
                packets: self.packets.clone(),
            }),
            patience: self.patience,
            nonce: self.nonce,
        };
        Member { number: self.hired, task: self.tasks.spawn(agent.run()), line: None }
    }

    /// Waits for reports, and takes up to `most`.
    pub async fn reports(&mut self, most: usize) -> Vec<(NodeId, Report)> {
        let mut news = Vec::new();
        self.queue.recv_many(&mut news, most).await;
        let packets = news.iter().filter(|(_, news)| matches!(news, News::Report(Report::PacketIn(..))));
        self.packets.queued.fetch_sub(packets.count(), Relaxed);
        let reports =
            news.into_iter().filter_map(|(number, news)| match (*self.switches.get(&number)?, news) {
                (switch, News::Report(report)) => Some((switch, report)),
                (switch, News::Line(line)) => {
                    self.members[switch.index()].line = Some(line);
                    None
                }
            });
        reports.collect()
    }

    /// How many packet-ins were dropped since the last call.
    pub fn overruns(&self) -> usize {
        self.packets.dropped.swap(0, Relaxed)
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
