//! The exact scheduler, and the default one beside it.

use proptest::prelude::*;

use crate::common::Folder;
use crate::common::random::{Net, cases};

/// The percentage that is left to other traffic between switches.
fn other_traffic(summary: &str) -> f64 {
    let mean = summary.lines().find(|line| line.contains("mean between switches")).unwrap();
    mean.split_whitespace().nth(7).unwrap().trim_end_matches('%').parse().unwrap()
}

proptest! {
    #![proptest_config(cases(12))]

    #[test]
    fn the_search_is_within_one_percent_of_the_optimum(
        seed: u64,
        streams in 2..=4usize,
        model in prop_oneof![Just("ers"), Just("nrs"), Just("ts")],
    ) {
        let folder = Folder::new(&format!("{}tas: {{model: {model}}}", Net::ers_ring(seed, 3, streams).yaml));
        let exact = folder.run("plan net.yaml --algorithm milp --time-limit 10min --output plan.json").expect(0).stdout;
        prop_assert!(exact.contains("proved optimal"), "{}", exact);
        folder.run("verify net.yaml plan.json").expect(0);
        let ideal = if model == "ts" { " --clock-error 0 --no-jitter" } else { "" };
        folder.run(&format!("simulate net.yaml --plan plan.json --runs 10{ideal}")).expect(0);
        let again = folder.run("plan net.yaml --previous plan.json --json").expect(0).json();
        prop_assert!(again["tas"]["moved"].is_null());

        let found = folder.run("plan net.yaml").expect(0).stdout;
        prop_assert!(other_traffic(&found) >= 0.99 * other_traffic(&exact), "{}{}", found, exact);
    }
}

const LINE: &str = "topology:
  switches: [s1, s2]
  hosts: [a, b, x, y]
  links: [[s1, s2], [a, s1], [b, s1], [x, s2], [y, s2]]
streams:
";

#[test]
fn it_holds_a_frame_where_that_admits_all_streams() {
    let folder = Folder::new(&format!(
        "{LINE}  - {{name: local, talker: y, listeners: [x], period: 100us, size: 1250B, release: 10us, deadline: 33us}}
  - {{name: far, talker: a, listeners: [x], period: 100us, size: 1250B, release: {{latest: 0}}}}"
    ));
    let plan = folder.run("plan net.yaml --algorithm milp --json --output plan.json").expect(0).json();
    assert_eq!(plan["tas"]["milp"]["status"], "optimal");
    folder.run("verify net.yaml plan.json").expect(0);
}

#[test]
fn proved_infeasible_and_not_found_are_different_answers() {
    let stream = |name, ends| {
        format!("  - {{name: {name}, talker: {ends}, period: 100us, size: 1250B, deadline: 40us}}\n")
    };
    let folder = Folder::new(
        &(LINE.to_owned() + &stream("f", "a, listeners: [x]") + &stream("g", "b, listeners: [y]")),
    );
    let output = folder.run("plan net.yaml --algorithm milp").expect(3).stdout;
    assert!(output.contains("proved infeasible") && output.contains("1 of 2 streams"), "{output}");

    // These all fit, but not at the first try, and there is no time for a second.
    folder.write("net.yaml", Net::ers_ring(1, 10, 380).yaml);
    let plan = folder.run("plan net.yaml --algorithm milp --time-limit 0 --json").expect(3).json();
    assert_eq!(plan["tas"]["milp"]["status"], "not_found");
}

#[test]
fn a_program_that_would_be_too_large_is_refused() {
    let folder = Folder::new(&Net::ers_ring(1, 10, 1000).yaml);
    let error = folder.run("plan net.yaml --algorithm milp").expect(2).stderr;
    assert!(error.contains("its limit is 200000"), "{error}");
}
