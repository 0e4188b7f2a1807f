//! `treegate import CONFIG CAPTURE`

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use treegate::Config;
use treegate::network::Nanos;
use treegate::testbed::frames::{self, RecordType};

use super::{NETWORK, host, udp};
use crate::common::Folder;
use crate::common::frames::{ethernet, pcap, tagged};

/// Two seconds of flows of each kind.
fn capture() -> Vec<u8> {
    let config = Config::parse(NETWORK).unwrap();
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let [a, b, c, d] = ["a", "b", "c", "d"].map(|name| host(&config, name));
    let mut sent = vec![(0, frames::report(d, RecordType::ToExclude, [239, 1, 1, 1].into(), &[]))];
    let mut sleeper = 0;
    for number in 0..2000 {
        let timer = number * 1_000_000 + rng.random_range(0..200_000);
        sent.push((timer, udp(&config, ["a", "c"], 5005, rng.random_range(60..=376))));
    }
    for number in 0..60 {
        let picture = number * 1_000_000_000 / 30;
        sent.extend((0..5).map(|part| (picture + part * 15_000, udp(&config, ["d", "a"], 6000, 1200))));
        sent.push((rng.random_range(0..2_000_000_000), udp(&config, ["b", "d"], 7000, 500)));
    }
    for number in 0..200 {
        sleeper += rng.random_range(10_060_000..10_200_000);
        sent.extend((sleeper < 2_000_000_000).then(|| (sleeper, udp(&config, ["b", "c"], 8000, 42))));
        for group in [[239, 1, 1, 1], [239, 2, 2, 2]] {
            sent.push((number * 10_000_000, frames::udp(c, group.into(), 8, 9000, &[0; 100])));
        }
    }
    let samples = tagged(&ethernet(b, a.mac, 0x88ba, &[0; 102]), 4 << 13 | 7);
    sent.extend((0..9600).map(|number| (number * 1_000_000_000 / 4800, samples.clone())));
    sent.extend((0..3).map(|number| (number * 500_000_000, udp(&config, ["a", "b"], 53, 80))));
    sent.sort();
    pcap(sent.into_iter().map(|(time, frame)| (Nanos::seconds(1_700_000_000) + Nanos(time), frame)))
}

#[test]
fn periodic_flows_become_streams_to_which_the_capture_conforms() {
    let folder = Folder::new(&format!("# Cell 4.\n{NETWORK}"));
    folder.write("seen.pcap", capture());
    let run = folder.run("import net.yaml seen.pcap --max-latency 20ms --output found.yaml").expect(0);
    insta::assert_snapshot!(folder.read("found.yaml") + "\n" + &run.stderr);

    let replay = folder.run("replay found.yaml seen.pcap --timed --json -o out").expect(0).json();
    assert_eq!(replay["drops"], json!({"unknown_group": 200}));
    for listener in ["a", "c", "d"] {
        folder.run(&format!("check found.yaml out/{listener}.pcap --at {listener}")).expect(0);
    }
    let lenient = folder.run("import net.yaml seen.pcap --min-jitter 600us").expect(0).stdout;
    assert_eq!([lenient.matches("jitter: 600us").count(), lenient.matches("jitter: 670us").count()], [5, 1]);
    let again = folder.run("import found.yaml seen.pcap").expect(0);
    assert!(
        again.stderr.contains("added 0 streams") && again.stderr.contains("is the stream a-udp-5005 already"),
        "{}",
        again.stderr
    );
}

#[test]
fn a_config_in_any_layout_gets_the_streams_and_keeps_its_own() {
    let old = "{name: old, talker: a, listeners: [b], period: 1ms, size: 100B}";
    let one_line = "{switches: [s], hosts: [a, b, c, d], links: [[a, s], [b, s], [c, s], [d, s]]}";
    for (text, streams, keeps_comments) in [
        (format!("{NETWORK}streams: # Ours.\n- {old}\n\n# Settings.\ntas: {{queues: 2}}"), 6, true),
        (format!("{NETWORK}streams: [{old}] # Ours.\ntas: {{queues: 2}}\n"), 6, true),
        (format!("{NETWORK}streams: [] # Ours.\n"), 5, true),
        (format!("{{topology: {one_line}, streams: [{old}]}} # Ours."), 6, false),
        (one_line.to_owned(), 5, false),
    ] {
        let folder = Folder::new(&text);
        folder.write("seen.pcap", capture());
        let run = folder.run("import net.yaml seen.pcap").expect(0);
        assert_eq!(Config::parse(&run.stdout).unwrap().tas.streams.len(), streams, "{}", run.stdout);
        assert_eq!(
            (run.stdout.contains("# Ours."), run.stderr.contains("written anew")),
            (keeps_comments, !keeps_comments),
            "{text}"
        );
    }
}
