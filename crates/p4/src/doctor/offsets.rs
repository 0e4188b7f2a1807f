//! Whether a switch's clock runs, and is known well enough for the config's schedule.

use std::time::Duration;

use treegate_device::clock::Measurement;
use treegate_device::tables::Tables;
use treegate_device::tables::entry::Key;
use treegate_model::Config;
use treegate_model::network::{Nanos, Switch};

use treegate_device::finding::{Check, Finding};

/// A clock that stands still is off by this much at the second measurement.
pub const BETWEEN_MEASUREMENTS: Duration = Duration::from_millis(200);
/// What a good clock may drift in that time, and a stamp may lack.
const SLACK: Nanos = Nanos(200_000);

/// How far two measurements are apart, beyond what their errors explain.
fn disagreement(a: Measurement, b: Measurement) -> Option<Nanos> {
    let distance = Nanos(a.distance_to(b.offset_ns).min(i64::MAX as u64) as i64);
    (distance > a.error + b.error + SLACK).then_some(distance)
}

fn rounded(time: Nanos) -> Nanos {
    Nanos(time.0.saturating_add(999) / 1000 * 1000)
}

pub fn check(
    config: &Config,
    switch: &Switch,
    installed: &Tables,
    [first, second]: [Measurement; 2],
) -> Finding {
    if let Some(distance) = disagreement(first, second) {
        let detail =
            format!("it has moved by {} against ours within {BETWEEN_MEASUREMENTS:?}", rounded(distance));
        return Check::Clock
            .failed(detail)
            .advise("see whether something sets its clock or this machine's in steps");
    }
    let known = match second.error {
        Nanos::ZERO => "it is the system's".to_owned(),
        error => format!("known to {}", rounded(error)),
    };
    if switch.capabilities().is_synchronized {
        return Check::Clock.ok(format!("{known}; it is said to be synchronized"));
    }
    // A switch without gates or policers has no use for the time.
    let Some(offset) = installed.0.get(&Key::CLOCK).and_then(|clock| clock.clock_offset()) else {
        return Check::Clock.ok(known);
    };
    let margin = config.tas.time_scale.stretch(config.tas.clock_error);
    let distance = Nanos(second.distance_to(offset).min(i64::MAX as u64) as i64);
    if second.error > margin {
        let detail = format!("{known}, and the schedule allows for {margin}");
        Check::Clock.warning(detail).advise("set `tas.time_scale: auto`, or raise `tas.clock_error`")
    } else if distance > second.error + margin {
        let detail =
            format!("its entry is off by {}, and the schedule allows for {margin}", rounded(distance));
        Check::Clock
            .failed(detail)
            .advise("run `treegate apply` again, or `treegate run`, which follows the drift")
    } else {
        Check::Clock.ok(format!("{known}, and its entry agrees"))
    }
}

/// A failure, if a chip's time is not that of the chip called `name`.
pub fn check_synchronized(own: Measurement, reference: Measurement, name: &str) -> Option<Finding> {
    let detail = format!("it is {} from that of {name}", rounded(disagreement(own, reference)?));
    Some(Check::Clock.failed(detail).advise("synchronize the chips, or leave out `tofino.synchronized`"))
}

#[cfg(test)]
mod tests {
    use treegate_device::tables::entry::Action;
    use treegate_model::network::NodeId;

    use super::*;
    use treegate_device::finding::Outcome;

    #[test]
    fn each_kind_of_bad_clock_is_told_apart() {
        let config =
            Config::parse("topology: {switches: [s]}\ntas: {time_scale: 1000, clock_error: 1us}").unwrap();
        let at = |offset_us: u64, error_us: i64| Measurement {
            offset_ns: offset_us * 1000,
            error: Nanos(error_us * 1000),
        };
        let installed = Tables([(Key::CLOCK, Action::SetClock { offset_ns: 5_000_000, cycle_ns: 1 })].into());
        for (measurements, outcome, words) in [
            ([at(5000, 100), at(5100, 100)], Outcome::Ok, "its entry agrees"),
            ([at(5000, 100), at(205_000, 100)], Outcome::Failed, "moved by 200ms"),
            ([at(9000, 100), at(9000, 100)], Outcome::Failed, "off by 4ms"),
            ([at(5000, 3000), at(5000, 3000)], Outcome::Warning, "allows for 1ms"),
        ] {
            let finding = check(&config, config.network.switch(NodeId::new(0)), &installed, measurements);
            assert!(finding.outcome == outcome && finding.detail.contains(words), "{finding:?}");
        }
        assert!(check_synchronized(at(5000, 100), at(5100, 100), "t").is_none());
        assert_eq!(
            check_synchronized(at(5000, 100), at(8000, 100), "t").unwrap().detail,
            "it is 3ms from that of t"
        );
    }
}
