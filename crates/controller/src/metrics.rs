//! The controller's gauges and counters, for Prometheus. They are read off its state at each request.

use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};
use treegate_device::counters::Conformance;
use treegate_device::drops::DropReason;

use crate::discovery::Reach;
use crate::machine::Controller;
use crate::planning::Model;
use crate::views::problems::ends;
use crate::views::types::{ProblemKind, Recovery, SwitchDrops};

impl Controller {
    /// In Prometheus's text format.
    pub fn metrics(&self) -> String {
        let registry = Registry::new();
        self.register_gauges(&registry)
            .and_then(|()| self.register_counters(&registry))
            .and_then(|()| self.register_states(&registry))
            .and_then(|()| self.register_traffic(&registry))
            .and_then(|()| self.register_streams(&registry))
            .and_then(|()| self.register_protection(&registry))
            .and_then(|()| TextEncoder::new().encode_to_string(&registry.gather()))
            .expect("the names are valid, and each is registered once")
    }

    fn register_gauges(&self, registry: &Registry) -> prometheus::Result<()> {
        let health = self.health();
        let Model { config, plan, .. } = &*self.model;
        let network = &config.network;
        let trunks = || network.cables().filter(|&link| network.is_trunk(link));
        let gauges = [
            ("leader", "1 if this controller leads.", self.leads().into()),
            ("settled", "1 if the switches have the newest plan.", health.settled.into()),
            ("stored", "1 if this controller leads and its state file is up to date.", health.stored.into()),
            ("switches", "Switches in the config.", health.switches),
            ("switches_up", "Switches that are connected and programmed.", health.switches_up),
            ("links", "Links between switches.", trunks().count()),
            (
                "links_up",
                "Links between switches that carry traffic.",
                trunks().filter(|&l| network.is_up(l)).count(),
            ),
            ("hosts", "Hosts, configured or learned.", network.hosts().len()),
            ("groups", "Groups, listed or on demand.", config.groups.len()),
            (
                "memberships",
                "Pairs of a port and a group that it has joined.",
                self.membership.members.memberships(),
            ),
            (
                "time_scale",
                "How many times slower than planned the switches run the schedule.",
                config.tas.time_scale.factor as usize,
            ),
            ("streams", "Streams that are scheduled or shaped.", plan.tas.admitted()),
            ("rejected", "Groups and streams that are not carried.", health.rejected),
            ("cut_off", "Groups and streams that do not reach all of their listeners.", health.cut_off),
            ("unprotected", "Redundant streams of which a listener gets only one copy.", health.unprotected),
            (
                "healthy",
                "1 if this controller leads, and nothing is down, refused, rejected, cut off or unprotected.",
                health.healthy.into(),
            ),
        ];
        for (name, help, value) in gauges {
            let gauge = IntGauge::new(format!("treegate_{name}"), help)?;
            gauge.set(value as i64);
            registry.register(Box::new(gauge))?;
        }
        Ok(())
    }

    fn register_counters(&self, registry: &Registry) -> prometheus::Result<()> {
        let counts = &self.context.journal.counts;
        let counters = [
            ("packet_ins", "Packet-ins that were handled.", counts.packet_ins),
            (
                "packet_ins_dropped",
                "Packet-ins over a port's rate, or that found the controller busy.",
                counts.packet_ins_dropped,
            ),
            ("entries_written", "Updates sent to switches.", counts.entries_written),
            ("entries_refused", "Updates that switches refused.", counts.entries_refused),
            (
                "entries_repaired",
                "Entries that an audit found not as they were written.",
                counts.entries_repaired,
            ),
        ];
        for (name, help, count) in counters {
            let counter = IntCounter::new(format!("treegate_{name}_total"), help)?;
            counter.inc_by(count);
            registry.register(Box::new(counter))?;
        }
        let options = Opts::new("treegate_events_total", "Entries of the event log, by kind.");
        let events = IntCounterVec::new(options, &["kind"])?;
        for (kind, &count) in &counts.events {
            events.with_label_values(&[kind.name()]).inc_by(count);
        }
        registry.register(Box::new(events))
    }

    /// Only a leader knows these.
    fn register_states(&self, registry: &Registry) -> prometheus::Result<()> {
        if !self.leads() {
            return Ok(());
        }
        let network = &self.model.config.network;
        let switches = IntGaugeVec::new(
            Opts::new("treegate_switch_up", "1 if a switch is connected and programmed."),
            &["switch"],
        )?;
        for id in self.config.network.switches() {
            switches
                .with_label_values(&[network.name(id)])
                .set((self.discovery.reach(id) == Reach::Up).into());
        }
        let links = IntGaugeVec::new(
            Opts::new("treegate_link_up", "1 if a link between switches carries traffic."),
            &["link"],
        )?;
        for link in network.cables().filter(|&link| network.is_trunk(link)) {
            links.with_label_values(&[ends(network, link).join(" - ")]).set(network.is_up(link).into());
        }
        let options = Opts::new(
            "treegate_problem",
            "1 for each stream or group that is rejected, cut off or unprotected.",
        );
        let problems = IntGaugeVec::new(options, &["kind", "of", "name"])?;
        for problem in self.problems() {
            let kind = match problem.kind {
                ProblemKind::Rejected => "rejected",
                ProblemKind::CutOff => "cut_off",
                ProblemKind::Unprotected => "unprotected",
                ProblemKind::SwitchDown | ProblemKind::LinkDown => continue,
            };
            problems.with_label_values(&[kind, &problem.of, &problem.name]).set(1);
        }
        [switches, links, problems].into_iter().try_for_each(|gauges| registry.register(Box::new(gauges)))
    }

    fn register_traffic(&self, registry: &Registry) -> prometheus::Result<()> {
        let by_port = ["switch", "port", "peer", "direction"];
        let bytes = IntCounterVec::new(
            Opts::new("treegate_port_bytes_total", "Bytes that a port has received or sent."),
            &by_port,
        )?;
        let frames = IntCounterVec::new(
            Opts::new("treegate_port_frames_total", "Frames that a port has received or sent."),
            &by_port,
        )?;
        let rates = IntGaugeVec::new(
            Opts::new("treegate_port_rate_bytes", "Bytes that a port can send in a second."),
            &by_port[..3],
        )?;
        let drops = IntCounterVec::new(
            Opts::new("treegate_drops_total", "Frames that a switch has dropped, by reason."),
            &["switch", "reason"],
        )?;
        let traffic = self.traffic();
        for port in &traffic.ports {
            let number = port.port.to_string();
            let [received, sent] =
                ["received", "sent"].map(|direction| [&port.switch, &number, &port.peer, direction]);
            bytes.with_label_values(&received).inc_by(port.received_bytes);
            bytes.with_label_values(&sent).inc_by(port.sent_bytes);
            frames.with_label_values(&received).inc_by(port.received_frames);
            frames.with_label_values(&sent).inc_by(port.sent_frames);
            rates.with_label_values(&sent[..3]).set((port.rate_bps / 8) as i64);
        }
        // A counter that began at its first drop would show no increase for that.
        for SwitchDrops { switch, reasons } in &traffic.drops {
            for reason in DropReason::ALL.iter().map(|reason| reason.name()) {
                drops.with_label_values(&[switch, reason]).inc_by(reasons.get(reason).copied().unwrap_or(0));
            }
        }
        registry.register(Box::new(rates))?;
        [bytes, frames, drops].into_iter().try_for_each(|counters| registry.register(Box::new(counters)))
    }

    fn register_streams(&self, registry: &Registry) -> prometheus::Result<()> {
        let help = "Frames that a stream's first switch has judged, by verdict.";
        let frames =
            IntCounterVec::new(Opts::new("treegate_stream_frames_total", help), &["stream", "verdict"])?;
        for (stream, counts) in self.policed() {
            for verdict in Conformance::ALL {
                frames.with_label_values(&[&stream.name, verdict.name()]).inc_by(counts.get(verdict));
            }
        }
        registry.register(Box::new(frames))
    }

    fn register_protection(&self, registry: &Registry) -> prometheus::Result<()> {
        let options =
            Opts::new("treegate_repaired_frames_total", "Frames that were for a port, and took a bypass.");
        let repaired = IntCounterVec::new(options, &["port"])?;
        let options = Opts::new(
            "treegate_frer_frames_total",
            "Frames that a sequence recovery has passed or discarded.",
        );
        let recovered = IntCounterVec::new(options, &["name", "port", "verdict"])?;
        let options = Opts::new("treegate_latent_error", "1 if a sequence recovery gets only one copy.");
        let latent_errors = IntGaugeVec::new(options, &["name", "port"])?;
        let protection = self.protection();
        for bypassed in protection.bypasses {
            repaired.with_label_values(&[bypassed.at]).inc_by(bypassed.repaired);
        }
        for Recovery { name, at, passed, discarded, latent_error } in protection.recoveries {
            recovered.with_label_values(&[&name, &at, "passed"]).inc_by(passed);
            recovered.with_label_values(&[&name, &at, "discarded"]).inc_by(discarded);
            latent_errors.with_label_values(&[name, at]).set(latent_error.into());
        }
        registry.register(Box::new(repaired))?;
        registry.register(Box::new(recovered))?;
        registry.register(Box::new(latent_errors))
    }
}
