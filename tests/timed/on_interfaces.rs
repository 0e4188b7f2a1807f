//! One scenario on built-in switches with veth pairs, and the same frames in virtual time.

use std::collections::BTreeMap;
use std::time::Duration;

use treegate::Plan;
use treegate::network::Nanos;
use treegate::timed::{Network, Options};

use crate::common::frames::{ethernet, scheduled};
use crate::common::lab::{Kind, Lab, now};

/// A period lasts 400 ms, a frame of 1000 B between the switches 32 ms, and the clock error 40 ms. A veth pair takes
/// no time, so the hosts' links are fast.
const CONFIG: &str = "topology:
  defaults: {target: built-in, rate: 1000Gbps, processing: 0, propagation: 0}
  switches: [s1, s2]
  hosts: [a, b, c]
  links: [{between: [s1, s2], rate: 1Gbps}, [a, s1], [b, s1], [s2, c]]
tas: {clock_error: 10us, time_scale: 4000}
streams:
  - {name: f, talker: a, listeners: [c], period: 100us, size: 200B, mac: '03:00:00:00:00:01', release: {latest: 0}}
";
const PERIOD: Nanos = Nanos::millis(400);

/// With `--nocapture`, it prints the differences.
#[test]
fn frames_leave_a_gated_port_at_the_same_times_as_on_real_interfaces() {
    let Some(lab) = Lab::start(Kind::BuiltIn, CONFIG) else { return };
    let config = &lab.config;
    let [a, b, c] = ["a", "b", "c"].map(|name| config.network().host(config.host(name).unwrap()));
    let mut options = Options::default();
    options.start = PERIOD * (now().0 / PERIOD.0 + 2);
    let mut network = Network::new(config, &Plan::new(config), &options).unwrap();

    // In each period, the stream's frame and a burst that takes most of the time until the next window.
    let mut number = 0;
    for period in 0..5 {
        std::thread::sleep((options.start + PERIOD * period - now()).max(Nanos::ZERO).into());
        for is_burst in [false, true, true, true, true, true, true, true] {
            number += 1;
            let (link, frame) = if is_burst {
                (lab.link("b", "s1"), ethernet(b, c.mac, 0x88b5, &[number; 962]))
            } else {
                (lab.link("a", "s1"), scheduled(a, "03:00:00:00:00:01", &[number; 158]))
            };
            network.send(now().max(options.start), link, &frame).unwrap();
            lab.send(link, &frame);
        }
    }
    network.run().unwrap();
    let in_virtual_time =
        BTreeMap::from_iter(network.take_arrivals().into_iter().map(|arrival| (arrival.frame, arrival.time)));
    let seen = std::iter::from_fn(|| lab.next(Duration::from_millis(600)));
    let at_c = seen.filter(|(link, ..)| *link == lab.link("s2", "c"));
    let (mut stream, mut other) = (Vec::new(), Vec::new());
    for (_, time, frame) in at_c {
        let difference = time - in_virtual_time[&frame];
        if frame[0] == 3 { stream.push(difference) } else { other.push(difference) }
    }
    assert_eq!((stream.len(), other.len(), in_virtual_time.len()), (5, 35, 40));

    // On a veth pair, `s2` does not wait for the last bit of other traffic.
    for (name, mut differences, expected) in
        [("the stream", stream, Nanos::ZERO), ("the bursts", other, Nanos::millis(-32))]
    {
        differences.sort();
        let [least, median, most] =
            [0, differences.len() / 2, differences.len() - 1].map(|index| differences[index]);
        println!("{name}: {least} to {most} later on real interfaces, with a median of {median}");
        assert!((median - expected).0.abs() < Nanos::millis(25).0);
    }
}
