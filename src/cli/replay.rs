//! `treegate replay`

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::input::{Failures, Planned, exit_for, find, port_link};
use super::output::{self, counted};
use super::{BadArgument, Exit};
use crate::dataplane::capture::{Reader, Record, Writer};
use crate::dataplane::{DropReason, Fabric, PolicerCounts};
use crate::export::file_name;
use crate::network::{LinkId, Nanos, Network, NodeId};
use crate::tables::entry::Key;
use crate::tas::Tree;
use crate::wire::Mac;
use crate::wire::ethernet::Frame;
use crate::{Config, Plan};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    /// A pcap or pcapng file of Ethernet frames
    capture: PathBuf,
    /// The host that sends, or SWITCH:PORT where the frames arrive [default: by source address]
    #[arg(long, value_name = "HOST")]
    from: Option<String>,
    /// The folder for HOST.pcap files
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Also write links/FROM/TO.pcap for each direction of each link
    #[arg(long)]
    links: bool,
    #[command(flatten)]
    failures: Failures,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan) = args.input.load()?;
    let network = &config.network;
    let fixed_link = args.from.as_deref().map(|from| entry_link(network, from)).transpose()?;
    let compiler = args.failures.compiler(&config, &plan)?;
    let mut reader = Reader::open(&args.capture)?;
    let mut next = reader.next_record()?;
    let mut files = Files::create(network, &args)?;
    let senders = Senders::new(network);
    let streams = config.tas.by_identity();
    let mut fabric = Fabric::new(network, |switch| compiler.tables(switch));
    args.failures.links(network)?.into_iter().for_each(|link| fabric.cut(link));

    let (mut frames, mut strangers) = (0u64, 0);
    while let Some(Record { time, mut frame, missing }) = next {
        frames += 1;
        senders.address(network, &mut frame);
        match fixed_link.or_else(|| senders.link_of(&frame)) {
            None => strangers += 1,
            Some(link) => {
                // A policer goes by the length that the frame had, not by what the capture has kept.
                let captured = frame.len();
                let identity =
                    Frame::parse(&frame).ok().and_then(|frame| Some((frame.destination, frame.vlan?)));
                let is_stream = identity.is_some_and(|identity| streams.contains_key(&identity));
                if is_stream {
                    frame.resize(captured + (missing as usize).min(u16::MAX.into()), 0);
                }
                for mut copy in fabric.trace(link, &frame, time) {
                    if is_stream {
                        copy.frame.truncate(captured);
                    }
                    files.hold(network, copy.link, Record { time: copy.time, frame: copy.frame, missing });
                }
            }
        }
        files.write_until(time)?;
        next = reader.next_record().or_else(|error| files.finish().and(Err(error.into())))?;
    }
    files.finish()?;
    output::warn_of_capture(&args.capture, &reader, frames);
    if strangers > 0 {
        tracing::warn!(
            "{} came from no host of the config; name the sender with --from",
            counted(strangers, "frame")
        );
    }

    let mut drops = fabric.drops();
    drops.add(DropReason::UnknownSender, strangers);
    let received =
        network.hosts().map(|host| (network.name(host), files.received.get(&host).copied().unwrap_or(0)));
    let policed = policed(&config, &plan, &fabric);
    if args.json {
        let streams =
            policed.iter().map(|(name, at, counts)| json!({"name": name, "at": at, "frames": counts}));
        let received: Value = received.collect();
        let mut result = json!({"frames": frames, "received": received, "packet_ins": fabric.packet_ins(), "drops": drops});
        if plan.tas.admitted() > 0 {
            result["streams"] = streams.collect();
        }
        output::json(&result);
    } else {
        say!("replayed {} into {}", counted(frames, "frame"), args.output.display());
        let received =
            received.chain([("the controller", fabric.packet_ins())]).filter(|&(_, count)| count > 0);
        received.for_each(|(name, count)| say!("  {name} received {count}"));
        output::drops(&drops);
        output::policers(policed.into_iter().filter(|(.., counts)| counts.has_violations()));
    }
    Ok(exit_for(&plan))
}

/// Each copy of a stream that has had frames: its name, the port where it came in, and the policer's counts.
fn policed(config: &Config, plan: &Plan, fabric: &Fabric) -> Vec<(String, String, PolicerCounts)> {
    let network = &config.network;
    let mut rows = Vec::new();
    for Tree { stream, vlan, links, .. } in plan.tas.trees(&config.tas) {
        for &link in links.iter().filter(|&&link| network.link(link).from == stream.talker) {
            let (switch, port) = network.far_end(link);
            let counts = fabric.policed(switch, Key::Policer { port, mac: stream.mac, vlan });
            if let Some(counts) = counts.filter(|&counts| counts != PolicerCounts::default()) {
                rows.push((stream.name.clone(), network.place_name((switch, port)), counts));
            }
        }
    }
    rows
}

/// The link that `--from` names.
fn entry_link(network: &Network, from: &str) -> Result<LinkId> {
    let link = match port_link(network, from)? {
        Some(leaving) => Some(leaving.reverse()),
        None => network.uplink(find(network, "host", from, network.hosts())?),
    };
    Ok(link.ok_or_else(|| BadArgument(format!("`{from}` has no link")))?)
}

/// Tells a frame's sender by its MAC address, or else by its IP address.
struct Senders {
    by_mac: FxHashMap<Mac, LinkId>,
    by_ip: FxHashMap<IpAddr, LinkId>,
}

impl Senders {
    fn new(network: &Network) -> Self {
        let hosts = network.hosts().filter_map(|host| Some((network.host(host), network.uplink(host)?)));
        Self {
            by_mac: hosts.clone().map(|(host, link)| (host.mac, link)).collect(),
            by_ip: hosts
                .flat_map(|(host, link)| [(host.ipv4.into(), link), (host.ipv6.into(), link)])
                .collect(),
        }
    }

    /// Fills in the destination that a cooked capture has left out, if the IP packet is for a host.
    fn address(&self, network: &Network, frame: &mut [u8]) {
        let packet = Frame::parse(frame)
            .ok()
            .filter(|frame| frame.destination == Mac([0; 6]))
            .and_then(|frame| frame.ip());
        if let Some(&link) = packet.and_then(|packet| self.by_ip.get(&packet.destination())) {
            frame[..6].copy_from_slice(&network.host(network.link(link).from).mac.0);
        }
    }

    fn link_of(&self, frame: &[u8]) -> Option<LinkId> {
        let frame = Frame::parse(frame).ok()?;
        self.by_mac.get(&frame.source).or_else(|| self.by_ip.get(&frame.ip()?.source())).copied()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tap {
    Host(NodeId),
    Link(LinkId),
}

/// The output files. Gates reorder frames, so each is held until the capture's time has passed its own.
struct Files {
    writers: BTreeMap<Tap, (PathBuf, Writer)>,
    held: BTreeMap<Nanos, Vec<(Tap, Record)>>,
    received: FxHashMap<NodeId, u64>,
}

impl Files {
    fn create(network: &Network, args: &Args) -> Result<Self> {
        let name = |node| file_name(network.name(node));
        let hosts = network.hosts().map(|host| (Tap::Host(host), PathBuf::from(name(host) + ".pcap")));
        let links = network.links().filter(|_| args.links).map(|id| {
            let link = network.link(id);
            (Tap::Link(id), Path::new("links").join(name(link.from)).join(name(link.to) + ".pcap"))
        });
        let paths: Vec<(Tap, PathBuf)> =
            hosts.chain(links).map(|(tap, path)| (tap, args.output.join(path))).collect();
        if paths.iter().any(|(_, path)| output::is_same_file(path, &args.capture)) {
            Err(BadArgument("the capture would be overwritten; choose another --output".to_owned()))?;
        }
        let writers = paths.into_iter().map(|(tap, path)| {
            let writer =
                Writer::create(path.clone()).with_context(|| format!("cannot write {}", path.display()))?;
            Ok((tap, (path, writer)))
        });
        Ok(Self {
            writers: writers.collect::<Result<_>>()?,
            held: BTreeMap::new(),
            received: FxHashMap::default(),
        })
    }

    fn hold(&mut self, network: &Network, link: LinkId, record: Record) {
        let receiver = network.link(link).to;
        if !network.is_switch(receiver) {
            *self.received.entry(receiver).or_default() += 1;
        }
        for tap in
            [Tap::Host(receiver), Tap::Link(link)].into_iter().filter(|tap| self.writers.contains_key(tap))
        {
            self.held.entry(record.time).or_default().push((tap, record.clone()));
        }
    }

    fn write_until(&mut self, time: Nanos) -> Result<()> {
        while let Some(due) = self.held.first_entry().filter(|due| *due.key() <= time) {
            for (tap, record) in due.remove() {
                let Some((path, writer)) = self.writers.get_mut(&tap) else { continue };
                writer.write(&record).with_context(|| format!("cannot write {}", path.display()))?;
            }
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        self.write_until(Nanos(i64::MAX))?;
        let mut writers = std::mem::take(&mut self.writers).into_values();
        writers.try_for_each(|(path, writer)| {
            writer.finish().with_context(|| format!("cannot write {}", path.display()))
        })
    }
}
