//! Sends a capture through the software data plane.

pub(crate) mod files;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use treegate_optimizers::effort::Monitor;

use files::{Contents, Files};
use treegate_analysis::conformance::NearMisses;
use treegate_device::counters::{Conformance, PolicerCounts};
use treegate_device::drops::{DropReason, Drops};
use treegate_device::tables::Compiler;
use treegate_device::tables::entry::Key;
use treegate_model::lookup::port_link;
use treegate_model::network::{LinkId, NodeId};
use treegate_model::tas::Identifier;
use treegate_model::text::{counted, remove_repeats};
use treegate_model::{Config, Error};
use treegate_optimizers::tas::Tree;
use treegate_plan::Plan;
use treegate_switch::dataplane::Fabric;
use treegate_switch::dataplane::Senders;
use treegate_switch::dataplane::capture::{Reader, Record};
use treegate_wire::ethernet::Frame;

/// Where a replay's frames come in, and what it writes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReplayOptions {
    /// The host that sends, or `SWITCH:PORT` where the frames arrive. By default, each frame's source address tells.
    pub from: Option<String>,
    /// A folder for `HOST.pcap` files, with what each host receives.
    pub output: Option<PathBuf>,
    /// Whether that folder also gets `links/FROM/TO.pcap` for each direction of each link.
    pub with_links: bool,
    /// Links that lose every frame. BIER goes round them.
    pub failed: Vec<LinkId>,
    /// How many seconds the timestamps are ahead of UTC. That is 37 if they are in TAI, as a PTP clock's are.
    pub utc_offset: u16,
    #[doc(hidden)]
    pub monitor: Arc<Monitor>,
}

/// What has become of a capture's frames.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Replay {
    /// How many the capture has.
    pub frames: u64,
    /// How many each host has received.
    pub received: BTreeMap<NodeId, u64>,
    /// How many have gone to the controller.
    pub packet_ins: u64,
    /// What the switches have dropped.
    pub drops: Drops,
    /// Each copy of a stream that has had frames.
    pub streams: Vec<Policed>,
    /// What was odd about the capture, such as a cut-off end.
    pub warnings: Vec<String>,
}

/// What a stream's first switch has made of its frames (IEEE 802.1Qci).
#[derive(Clone, Debug, PartialEq)]
pub struct Policed {
    /// The stream's name.
    pub name: String,
    /// Where its frames came in, as `SWITCH:PORT`.
    pub at: String,
    pub(crate) counts: PolicerCounts,
}

impl Policed {
    /// The frames that have kept the schedule.
    pub fn conforming(&self) -> u64 {
        self.counts.get(Conformance::Conforming)
    }

    /// The frames that had the wrong size, came outside their window, or were too many.
    pub fn violations(&self) -> u64 {
        Conformance::VIOLATIONS.into_iter().map(|verdict| self.counts.get(verdict)).sum()
    }
}

/// Sends each frame of a pcap or pcapng file through the plan's switches, at the time of its stamp.
pub fn replay(
    config: &Config,
    plan: &Plan,
    capture: impl AsRef<Path>,
    options: &ReplayOptions,
) -> Result<Replay, Error> {
    let capture = capture.as_ref();
    let network = &config.network;
    let fixed_link = options.from.as_deref().map(|from| entry_link(config, from)).transpose()?;
    let mut reader = Reader::open(capture)?.with_utc_offset(options.utc_offset);
    let mut next = reader.next_record()?;
    let mut files = match &options.output {
        Some(folder) => {
            let contents = Contents { with_links: options.with_links, has_true_times: false };
            Files::create(network, folder, contents, &[capture])?
        }
        None => Files::default(),
    };
    let senders = Senders::new(network);
    let streams = config.tas.by_identity();
    let identifier = Identifier::new(&config.tas);
    let compiler = options.failed.iter().copied().fold(Compiler::new(config, plan), Compiler::with_failed);
    let mut fabric = Fabric::new(network, |switch| compiler.tables(switch));
    for &link in &options.failed {
        fabric.cut(link);
    }

    let mut received: BTreeMap<NodeId, u64> = network.hosts().map(|host| (host, 0)).collect();
    let mut frames = 0;
    let mut strangers = 0;
    let mut near_misses = NearMisses::new(&config.tas);
    while let Some(Record { time, mut frame, missing, .. }) = next.filter(|_| !options.monitor.is_stopped()) {
        frames += 1;
        senders.address(network, &mut frame);
        if let Ok(parsed) = Frame::parse(&frame) {
            near_misses.observe(&parsed, frame.len() + missing as usize);
        }
        if let Some(link) = fixed_link.or_else(|| senders.link_of(&frame)) {
            // A policer goes by the length that the frame had, not by what the capture has kept.
            let captured = frame.len();
            let identity = Frame::parse(&frame).ok().and_then(|frame| identifier.identity(&frame));
            let is_stream = identity.is_some_and(|identity| streams.contains_key(&identity));
            if is_stream {
                frame.resize(captured + (missing as usize).min(u16::MAX.into()), 0);
            }
            for mut copy in fabric.trace(link, &frame, time) {
                if is_stream {
                    copy.frame.truncate(captured);
                }
                if let Some(count) = received.get_mut(&network.link(copy.link).to) {
                    *count += 1;
                }
                files.hold(network, copy.link, Record::new(copy.time, copy.frame, missing));
            }
        } else {
            strangers += 1;
        }
        files.write_until(time)?;
        next = match reader.next_record() {
            Ok(record) => record,
            Err(error) => return files.finish().and(Err(error.into())),
        };
    }
    files.finish()?;

    let mut warnings = reader.warnings();
    if strangers > 0 {
        let strangers = counted(strangers, "frame");
        warnings.push(format!("{strangers} came from no host of the config; name the sender with --from"));
    }
    let mut drops = fabric.drops();
    drops.add(DropReason::UnknownSender, strangers);
    let streams = policed(config, plan, |switch, key| fabric.policed(switch, key));
    warnings.extend(unrecognized(config, &near_misses, &streams));
    Ok(Replay { frames, received, packet_ins: fabric.packet_ins(), drops, streams, warnings })
}

/// Says why streams have had no frames, where the capture may be to blame.
pub(crate) fn unrecognized(config: &Config, near_misses: &NearMisses, policed: &[Policed]) -> Vec<String> {
    let has_frames: BTreeSet<&str> = policed.iter().map(|row| &*row.name).collect();
    let mut warnings = Vec::new();
    for stream in config.tas.streams.iter().filter(|stream| !has_frames.contains(&*stream.name)) {
        if let Some(near_miss) = near_misses.of(stream) {
            warnings.push(format!("no frame was taken for the stream {}: {near_miss}", stream.name));
            warnings.push(near_miss.advice().to_owned());
        }
    }
    remove_repeats(&mut warnings);
    warnings
}

/// The link that frames come in by, from a host or at `SWITCH:PORT`.
pub(crate) fn entry_link(config: &Config, from: &str) -> Result<LinkId, Error> {
    match port_link(&config.network, from)? {
        Some(leaving) => Ok(leaving.reverse()),
        None => config.link_from(from),
    }
}

pub(crate) fn policed(
    config: &Config,
    plan: &Plan,
    counts_at: impl Fn(NodeId, Key) -> Option<PolicerCounts>,
) -> Vec<Policed> {
    let network = &config.network;
    let mut rows = Vec::new();
    for Tree { stream, vlan, links, .. } in plan.tas.trees(&config.tas) {
        for &link in links.iter().filter(|&&link| network.link(link).from == stream.talker) {
            let (switch, port) = network.far_end(link);
            let counts = counts_at(switch, Key::Policer { port, mac: stream.mac, vlan });
            if let Some(counts) = counts.filter(|&counts| counts != PolicerCounts::default()) {
                rows.push(Policed {
                    name: stream.name.clone(),
                    at: network.place_name((switch, port)),
                    counts,
                });
            }
        }
    }
    rows
}
