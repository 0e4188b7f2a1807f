//! The controller's gauges and counters, for Prometheus. They are read off its state at each request.

use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};
use treegate_device::counters::Conformance;

use crate::machine::Controller;
use crate::planning::Model;
use crate::views::types::Recovery;

impl Controller {
    /// In Prometheus's text format.
    pub fn metrics(&self) -> String {
        let registry = Registry::new();
        self.register_gauges(&registry)
            .and_then(|()| self.register_counters(&registry))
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
            ("rejected", "Groups and streams that are not carried.", self.model.losses().count()),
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
