//! What holds of the plan for any config. `TREEGATE_SEED` picks another series, and `TREEGATE_CASES` a longer one.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use serde_json::{Value, json};
use treegate::network::{Nanos, Rate};
use treegate::testbed::streams::faults_of_delivery;
use treegate::testing::{SimulationOptions, simulate};
use treegate::timed::{Load, Network, Options};
use treegate::{Config, Plan, PlanOptions, Previous};

use crate::common::any_config::AnyConfig;

/// Fails with every config of which `faults` finds any.
fn for_any_config(cases: u64, faults: impl Fn(&mut AnyConfig) -> Vec<String> + Sync) {
    let number = |name: &str| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let first = 1_000_000 * number("TREEGATE_SEED").unwrap_or(0);
    let seeds = (first..first + number("TREEGATE_CASES").unwrap_or(cases)).into_par_iter();
    let failures = seeds.filter_map(|seed| {
        let mut any = AnyConfig::new(seed);
        let faults = faults(&mut any);
        (!faults.is_empty()).then(|| format!("seed {seed}: {}\n{}", faults.join("; "), any.file))
    });
    let failures: Vec<String> = failures.collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn carried(config: &Config, plan: &Plan) -> BTreeSet<String> {
    plan.streams(config).into_iter().map(|stream| stream.name).collect()
}

#[test]
fn a_plan_verifies_and_is_kept_in_the_simulation_and_by_the_built_in_switch() {
    for_any_config(100, |any| {
        let config = any.config();
        let plan = Plan::new(&config);
        let mut faults = plan.verify(&config);
        let mut options = SimulationOptions::default();
        options.runs = Some(2);
        options.cycles = 1;
        options.load = 0.05;
        if any.file["tas"]["model"] == "ts" {
            options.clock_error = Some(Nanos::ZERO);
            options.has_jitter = false;
        }
        let simulation = simulate(&config, &plan, &options).unwrap();
        let missing =
            simulation.streams.iter().filter(|stream| stream.missed > 0 || stream.delivered < stream.frames);
        faults.extend(
            missing.map(|stream| format!("{} misses {} in the simulation", stream.name, stream.missed)),
        );
        faults.extend(faults_of_delivery(&config, &plan));
        faults
    });
}

#[test]
fn a_search_for_bad_phases_finds_no_frame_over_its_bound() {
    for_any_config(40, |any| {
        any.file["tas"]["model"] = json!("nrs");
        let config = any.config();
        let plan = Plan::new(&config);
        let Some(victim) =
            plan.streams(&config).into_iter().find(|stream| stream.offsets.is_empty() && stream.is_sent)
        else {
            return Vec::new();
        };
        let mut options = SimulationOptions::default();
        options.runs = Some(80);
        options.cycles = 1;
        options.worst = Some(victim.name);
        let missed = simulate(&config, &plan, &options)
            .unwrap()
            .streams
            .into_iter()
            .filter(|stream| stream.missed > 0);
        missed.map(|stream| format!("{} misses its bound", stream.name)).collect()
    });
}

/// Sends each stream for as long as the slowest takes for two periods, at the planned pace.
fn talking_network(config: &Config, plan: &Plan, options: &Options) -> (Network, Nanos) {
    let end = config.tas.streams.iter().map(|stream| stream.traffic.period.whole).max().unwrap() * 2;
    let mut network = Network::new(config, plan, options).unwrap();
    if !plan.streams(config).is_empty() {
        network.talk(&[], Nanos::ZERO..end).unwrap();
    }
    (network, end)
}

fn time(text: &Value) -> Nanos {
    text.as_str().unwrap().parse().unwrap()
}

#[test]
fn a_timed_run_keeps_each_bound_beside_a_flood() {
    for_any_config(100, |any| {
        any.file["tas"]["time_scale"] = json!(1);
        // The bounds leave out other traffic at a talker's own port, unless that has gates.
        any.file["tas"]["talker_gates"] = json!(true);
        let config = any.config();
        let plan = Plan::new(&config);
        let mut options = Options::default();
        if any.file["tas"]["model"] != "ts" {
            options.clock_error = any.file["tas"].get("clock_error").map_or(Nanos::micros(1), time);
            options.has_jitter = true;
        }
        let (mut network, end) = talking_network(&config, &plan, &options);
        let topology = config.network();
        let hosts = Vec::from_iter(topology.hosts().filter(|&host| topology.name(host).starts_with('h')));
        for (&from, &to) in hosts.iter().zip(hosts.iter().cycle().skip(1)) {
            let line_rate =
                topology.outgoing(from).iter().map(|&link| topology.link(link).rate).min().unwrap();
            let rate = Rate(line_rate.0.min(1_000_000_000));
            let load = Load::new(
                &config,
                topology.name(from),
                topology.name(to),
                rate,
                Some("1000B".parse().unwrap()),
            );
            network.load(&load.unwrap(), Nanos::ZERO..end.min(Nanos::millis(4))).unwrap();
        }
        network.run().unwrap();

        let mut bounds = BTreeMap::new();
        for copy in plan.streams(&config) {
            let bound = bounds.entry(copy.name).or_insert(copy.bound);
            *bound = copy.bound.max(*bound);
        }
        let mut faults = Vec::new();
        for flow in network.flows() {
            let Some(&bound) = bounds.get(flow.name.trim_end_matches(" (second copy)")) else { continue };
            for (&host, got) in &flow.received {
                if got.frames() != flow.sent || got.max_latency() > Some(bound) {
                    faults.push(format!(
                        "{} sent {} with a bound of {bound}; {} has {got:?}",
                        flow.name,
                        flow.sent,
                        topology.name(host)
                    ));
                }
            }
        }
        let silent = bounds.keys().filter(|&name| network.flows().all(|flow| flow.name != *name));
        faults.extend(silent.map(|name| format!("{name} has sent nothing")));
        faults
    });
}

/// The two share no code. With one size for each stream and no jitter, a scheduled frame's times are fixed.
#[test]
fn a_timed_run_and_the_simulation_give_a_scheduled_stream_the_same_latency() {
    for_any_config(60, |any| {
        any.file["tas"]["time_scale"] = json!(1);
        any.streams().retain(|stream| stream.get("shaper").is_none() && stream.get("jitter").is_none());
        for stream in any.streams() {
            stream["size"] = stream["size"].get("max").unwrap_or(&stream["size"]).clone();
            stream["redundancy"] = json!(1);
            stream["frer"] = json!(false);
        }
        let config = any.config();
        let plan = Plan::new(&config);
        if plan.streams(&config).is_empty() {
            return Vec::new();
        }
        let mut options = SimulationOptions::default();
        options.runs = Some(1);
        options.cycles = 1;
        options.load = 0.0;
        options.clock_error = Some(Nanos::ZERO);
        options.has_jitter = false;
        let simulation = simulate(&config, &plan, &options).unwrap();
        let mut network = Network::new(&config, &plan, &Options::default()).unwrap();
        network.talk(&[], Nanos::ZERO..plan.cycle()).unwrap();
        network.run().unwrap();

        let mut faults = Vec::new();
        for stream in simulation.streams {
            let flow = network.flows().find(|flow| flow.name == stream.name).unwrap();
            let least = flow.received.values().filter_map(|got| got.min_latency()).min();
            let most = flow.received.values().filter_map(|got| got.max_latency()).max();
            // The simulation rounds each transmission up to a nanosecond, and the switch counts picoseconds.
            let is_near = |timed: Option<Nanos>, simulated: Nanos| {
                timed.is_some_and(|timed| (timed - simulated).0.abs() <= 8)
            };
            if !stream
                .latency
                .is_some_and(|latency| is_near(least, latency.min) && is_near(most, latency.max))
            {
                faults.push(format!(
                    "{}: {least:?} to {most:?}, but {:?} simulated",
                    stream.name, stream.latency
                ));
            }
        }
        faults
    });
}

#[test]
fn a_repaired_plan_verifies_and_carries_each_stream_that_is_not_called_lost() {
    for_any_config(60, |any| {
        any.file["tas"]["time_scale"] = json!(1);
        let config = any.config();
        let plan = Plan::new(&config);
        let topology = config.network();
        let last_switch = topology.switches().last().unwrap();
        let failures = [Vec::from_iter(topology.links().take(1)), topology.outgoing(last_switch).to_vec()];
        let mut faults = Vec::new();
        for failed in failures {
            let repair = plan.repair(&config, &failed);
            faults.extend(repair.plan.verify(&repair.config));
            let (mut network, _) = talking_network(&repair.config, &repair.plan, &Options::default());
            network.run().unwrap();
            for name in carried(&config, &plan) {
                let copies = Vec::from_iter(
                    network.flows().filter(|flow| flow.name.trim_end_matches(" (second copy)") == name),
                );
                let reaches = |host| copies.iter().any(|flow| flow.lost(host) == 0);
                let is_served = copies.first().is_some_and(|flow| flow.received.keys().copied().all(reaches));
                if is_served == repair.lost.contains(&name) {
                    faults.push(format!(
                        "without {failed:?}, {:?} are called lost, and {name} has {copies:?}",
                        repair.lost
                    ));
                }
            }
        }
        faults
    });
}

#[test]
fn an_empty_network_is_blamed_and_a_deadline_is_advised_only_if_that_is_true() {
    for_any_config(40, |any| {
        let plan = Plan::new(&any.config());
        let streams = any.streams().clone();
        let mut faults = Vec::new();
        for rejection in plan.rejected() {
            let Some(mut stream) = streams.iter().find(|stream| stream["name"] == rejection.name).cloned()
            else {
                continue;
            };
            let advice =
                rejection.reason.split_once("`deadline: ").and_then(|(_, rest)| rest.split_once('`'));
            if let Some((deadline, _)) = advice {
                stream["deadline"] = json!(deadline);
            } else if !rejection.reason.contains("empty network") {
                continue;
            }
            *any.streams() = vec![stream];
            let config = any.config();
            if carried(&config, &Plan::new(&config)).is_empty() == advice.is_some() {
                faults.push(format!("{}: {}", rejection.name, rejection.reason));
            }
        }
        *any.streams() = streams;
        faults
    });
}

#[test]
fn a_replan_loses_a_running_stream_only_to_newcomers_that_are_worth_more() {
    for_any_config(40, |any| {
        let old_config = any.config();
        let old = Plan::new(&old_config);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, old.to_json(&old_config)).unwrap();
        let mut running = carried(&old_config, &old);

        let gone = any.streams().remove(0);
        running.remove(gone["name"].as_str().unwrap());
        for name in ["new1", "new2"] {
            let stream = any.stream(name);
            any.streams().push(stream);
        }
        let config = any.config();
        let mut options = PlanOptions::default();
        options.previous = Previous::load(&file, &config).unwrap();
        let plan = Plan::with_options(&config, &options);
        let mut faults = plan.verify(&config);

        let now = carried(&config, &plan);
        let difference = plan.diff(&config, &old, &old_config);
        let mut told = carried(&old_config, &old);
        told.retain(|name| {
            difference.removed.iter().chain(difference.lost()).all(|change| change.name != *name)
        });
        told.extend(
            difference
                .added
                .iter()
                .filter(|change| change.kind == "stream")
                .map(|change| change.name.clone()),
        );
        if told != now || !plan.diff(&config, &plan, &config).is_empty() {
            faults.push(format!("{now:?} are carried, and `diff` says {difference:?}"));
        }
        let utility = |name: &String| {
            let stream =
                any.file["streams"].as_array().unwrap().iter().find(|stream| stream["name"] == *name);
            stream.unwrap().get("utility").and_then(Value::as_f64).unwrap_or(1.0).max(0.001)
        };
        let lost = Vec::from_iter(running.difference(&now).map(utility));
        let dearest = lost.iter().copied().fold(0.0, f64::max);
        let gained: f64 = now.difference(&running).map(utility).filter(|&utility| utility > dearest).sum();
        if !lost.is_empty() && gained <= lost.iter().sum() {
            faults.push(format!("{running:?} have become {now:?}"));
        }
        faults
    });
}
