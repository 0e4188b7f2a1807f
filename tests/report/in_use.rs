//! The pages as a reader uses them: with keys, clicks and links, and while things break.

use serde_json::json;

use crate::common::Folder;
use crate::common::browser::Browser;

const PLANT: &str = "topology:
  switches: [s1, s2, s3]
  hosts: [plc, eye, robot, rec]
  links: [[s1, s2], [s1, s2], {between: [s2, s3], rate: 100Mbps}, [plc, s1], [eye, s2], [robot, s2], [rec, s3]]
streams:
  - {name: 'R&D + 5%', talker: plc, listeners: [robot], period: 500us, size: 200B, redundancy: 2}
  - {name: '=burst', talker: plc, listeners: [robot], period: 10ms, size: 1542B, frames: 40}
  - {name: camera, talker: eye, listeners: [rec], period: 1ms, size: 1500B, frames: 5, max_latency: 5ms, shaper: cbs, queue: 6}
  - {name: hasty, talker: plc, listeners: [rec], period: 500us, size: 1000B, max_latency: 20us}
";

fn open(config: &str, fragment: &str) -> Option<(Browser, Folder)> {
    let folder = Folder::new(config);
    assert!([0, 3].contains(&folder.run("report net.yaml --no-evaluation").code));
    Some((Browser::open(&format!("file://{}{fragment}", folder.path("report.html").display()))?, folder))
}

#[test]
fn shaped_streams_count_in_the_bandwidth_and_have_their_own_ports_drawn() {
    let Some((mut page, folder)) = open(PLANT, "#stream%20camera") else { return };
    assert!(
        page.text("#splits").starts_with("s2 → s3\n60.0% shaped, 40.0% left"),
        "{}",
        page.text("#splits")
    );
    let summary = folder.run("plan net.yaml").stdout;
    let row =
        summary.lines().find(|line| line.trim_start().starts_with("s2 -> s3") && line.contains('%')).unwrap();
    assert!(row.contains("60.0%") && row.contains("40.0%"), "{summary}");

    let queues = page.table("#queue-table");
    assert_eq!(Vec::from_iter(queues[1..].iter().map(|row| &*row[0])), ["eye → s2", "s2 → s3", "s3 → rec"]);
    assert!(
        queues[2][2].ends_with("Mbit/s") && queues[2][3].ends_with('s') && queues[2][4].ends_with(" B"),
        "{queues:?}"
    );
    let rows = page
        .evaluate("[...document.querySelectorAll('#gantt text > title')].map((name) => name.textContent)");
    assert_eq!(rows, json!(["eye → s2", "s2 → s3", "s3 → rec"]));
}

#[test]
fn the_table_has_each_stream_once_and_can_be_sorted_saved_and_printed() {
    let Some((mut page, folder)) = open(PLANT, "#stream%20%3Dburst") else { return };
    page.shows("#about", "40 frames of 1542 B every 10 ms");
    page.shows("#summary", "3 streams in a cycle of 10 ms · 1 rejected");
    let names = |page: &mut Browser| {
        Vec::from_iter(page.table("#stream-table").into_iter().skip(1).map(|row| row[0].clone()))
    };
    assert_eq!(names(&mut page), ["hasty", "R&D + 5%", "=burst", "camera"]);
    assert_eq!(page.table("#stream-table")[2][9], "2");
    for order in [["R&D + 5%", "hasty", "camera", "=burst"], ["=burst", "camera", "hasty", "R&D + 5%"]] {
        page.click("#stream-table th:nth-child(7) button");
        assert_eq!(names(&mut page), order);
    }

    page.call("Page.setDownloadBehavior", json!({"behavior": "allow", "downloadPath": folder.path("")}));
    page.click("#save");
    for _ in (0..600).take_while(|_| !folder.path("streams.csv").exists()) {
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    let saved = folder.read("streams.csv");
    assert!(
        saved.contains("\r\n\"'=burst\",\"carried\",\"plc\",\"robot\",10000000,40,1542,")
            && saved.lines().count() == 5,
        "{saved}"
    );

    page.call("Emulation.setEmulatedMedia", json!({"media": "print"}));
    assert!(page.text("#items").is_empty() && page.text("#stream-table").contains("hasty"));
}

#[test]
fn keys_and_links_choose_and_a_choice_reaches_the_address_bar() {
    let Some((mut page, _folder)) = open(PLANT, "#stream%20R&D%20+%205%25") else { return };
    page.shows("#about", "200 B every 500 µs");
    page.press("/");
    page.type_text("hast");
    page.press("Enter");
    page.shows("#about", "hasty is rejected");
    assert_eq!(page.evaluate("location.hash"), "#stream%20hasty");

    page.type_text("r&d");
    page.press("ArrowDown");
    page.press("ArrowDown");
    page.until("location.hash === '#stream%20R%26D%20%2B%205%25%20(second%20copy)'");

    page.evaluate("location.hash = 'stream%20camera'");
    page.shows("#about", "from eye to rec");
    page.click("#problem-list a");
    page.shows("#about", "hasty is rejected");
}

#[test]
fn long_names_fit_a_narrow_screen() {
    let config = ["camera", "hasty", "s2", "robot"]
        .iter()
        .fold(PLANT.to_owned(), |text, name| text.replace(name, &name.repeat(30)));
    let Some((mut page, _folder)) = open(&config, "") else { return };
    for width in [1200, 360] {
        page.resize(width);
        page.until(&format!("innerWidth === {width} && document.documentElement.scrollWidth <= {width}"));
    }
}

#[test]
fn schedulers_are_ranked_on_the_instances_that_all_have_solved() {
    let folder = Folder::new("");
    let network = "topology: {switches: [s1, s2, s3], hosts: [a, b, c, d], links: [[s1, s2], [s1, s3], [s3, s2], [a, s1], [b, s1], [c, s2], [d, s2]]}";
    // The second needs the way round through s3, which `m2f` does not try.
    for (name, period) in [("easy", "1ms"), ("hard", "20us")] {
        let streams = [("a", "c"), ("b", "d")].map(|(from, to)| json!({"name": from, "talker": from, "listeners": [to], "period": period, "size": 1500, "deadline": "1ms", "max_latency": "1ms"}));
        folder.write(&format!("{name}.yaml"), format!("{network}\nstreams: {}", json!(streams)));
    }
    folder.run("compare easy.yaml hard.yaml --algorithms m2f,search:latency --output out").expect(0);
    let Some(mut page) = Browser::open(&format!("file://{}", folder.path("out/report.html").display()))
    else {
        return;
    };
    let solved = page.text("#measures figure");
    assert!(solved.contains("More is better") && solved.find("search") < solved.find("m2f"), "{solved}");
    let widths = page.evaluate("[...document.querySelector('#measures figure').querySelectorAll('.bar span')].map((bar) => bar.style.width)");
    assert_eq!(widths, json!(["100%", "50%"]));
    let latency = page.text("#measures figure:nth-child(6)");
    assert!(
        latency.contains("Less is better. Of the 1 instance that all have solved.") && !latency.contains('±'),
        "{latency}"
    );
}

#[cfg(target_os = "linux")]
mod live {
    use nix::sys::signal::Signal;
    use treegate::testbed::frames;

    use super::*;
    use crate::common::daemon::{Daemon, Switches};
    use crate::common::power::Power;

    const WIRING: &str = "  hosts: [a, b, c]\n  links: [[s1, s2], [s2, s3], [a, s1], [b, s2], [c, s3]]
groups: [{name: g, address: 239.0.0.1, source: a, receivers: [b, c]}]
streams: [{name: near, talker: a, listeners: [b], period: 1ms, size: 100B}, {name: f&r, talker: a, listeners: [c], period: 1ms, size: 100B}]
controller: {counter_interval: 100ms}";

    #[test]
    fn what_is_broken_comes_first_and_a_frozen_controller_is_not_taken_for_a_healthy_one() {
        let switches = Switches::start(3, WIRING);
        let network = &switches.testbed.network;
        let address = &network.switch(network.node("s3").unwrap()).address;
        let power = Power::before(address);
        let folder = Folder::new(&(switches.yaml().replace(address, &power.address) + WIRING));
        let daemon = Daemon::start(&folder.path(""), &[]).settled();
        let Some(mut page) = Browser::open(&format!("{}/#stream%20f%26r", daemon.url)) else { return };
        page.shows("#about", "from a to c.");
        page.shows("#age", "data from");
        assert_eq!(page.text("#status"), "leader, 3 of 3 up");

        let host = network.node("a").unwrap();
        let datagram = frames::datagram(network.host(host), [239, 0, 0, 1].into(), &[0; 1000]);
        daemon.until(|| {
            (0..20).for_each(|_| switches.testbed.send(network.uplink(host).unwrap(), datagram.clone()));
            page.text("#loads").contains("Mbit/s")
        });

        power.toggle();
        page.shows("#status", "2 of 3 up, 1 link down, 2 cut off");
        page.shows("#problem-list", "the group g does not reach c");
        assert!(page.text("#problem-list").starts_with("s3 is down"), "{}", page.text("#problem-list"));
        assert_eq!(page.evaluate("document.querySelector('#map circle.down').textContent"), "s3, down");
        page.shows("#budgets", "f&r (tas)\ncut off, so no bound holds");
        page.shows("#about", "But the stream f&r does not reach c.");

        daemon.signal(Signal::SIGSTOP);
        page.shows("#alarm", "No answer from the controller");
        assert_eq!(page.text("#status"), "state unknown");
        power.toggle();
        daemon.signal(Signal::SIGCONT);
        page.until("document.querySelector('#status').textContent === 'leader, 3 of 3 up'");
        assert_eq!(page.text("#alarm") + &page.text("#budgets .offender"), "");

        let stream = json!({"name": "new", "talker": "b", "listeners": ["c"], "period": "2ms", "size": 100});
        assert_eq!(daemon.post("/v1/streams", &stream).0, 201);
        page.shows("#events", "new gate lists take over in ");
    }

    #[test]
    fn a_wrong_token_is_told_so_and_can_be_corrected() {
        let switches = Switches::start(3, WIRING);
        let folder = Folder::new(&(switches.yaml() + WIRING));
        folder.write("token", "0123456789abcdef");
        folder.write("reader", "fedcba9876543210");
        let daemon =
            Daemon::start(&folder.path(""), &["--token-file", "token", "--read-token-file", "reader"]);
        let Some(mut page) = Browser::open(&daemon.url) else { return };
        page.shows("#login", "Token");
        page.evaluate("document.querySelector('#token').focus()");
        for (token, answer) in
            [("wrong", "That token is wrong."), ("“fedcba9876543210”", "Has a quote been pasted with it?")]
        {
            page.type_text(token);
            page.press("Enter");
            page.shows("#login-error", answer);
        }
        page.type_text("fedcba9876543210");
        page.press("Enter");
        page.shows("#status", "leader, 3 of 3 up");
        assert_eq!(page.text("#login") + &page.text("#alarm"), "");
    }
}
