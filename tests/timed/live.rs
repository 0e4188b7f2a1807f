//! The controller in virtual time.

use treegate::network::Nanos;
use treegate::timed::{Options, Request};

use super::{SERVO, TRIANGLE, Trial};

fn live(rest: &str, delay: Nanos) -> Trial {
    let mut options = Options::default();
    options.is_live = true;
    options.controller_delay = delay;
    Trial::with_options(&format!("{TRIANGLE}{rest}"), &options)
}

fn time_of(trial: &Trial, kind: &str) -> Nanos {
    trial.network.log().find(|entry| entry.kind == kind).unwrap().time
}

#[test]
fn a_stream_loses_frames_from_a_cut_until_the_controller_has_moved_it() {
    let lost = [Nanos::micros(200), Nanos::millis(30)].map(|delay| {
        let mut trial = live(SERVO, delay);
        trial.talk(4000);
        trial.at(1000, "link s1 s2 down");
        trial.run();
        let noticed = time_of(&trial, "link_down") - Nanos::millis(1000);
        assert!((Nanos::millis(400)..Nanos::millis(900)).contains(&noticed), "{noticed}");
        assert!(trial.slowest_at_c("servo") <= Nanos::micros(40));
        trial.lost_at_c("servo")
    });
    assert!(400 < lost[0] && lost[0] + 60 < lost[1] && lost[1] < 2000, "{lost:?}");
}

#[test]
fn a_stopped_controller_repairs_nothing_until_it_starts_again() {
    let mut trial = live("", Nanos::micros(200));
    trial.load("a", "c", "12.304Mbps", 10_000);
    trial.at(500, "controller stop");
    trial.at(1000, "link s1 s2 down");
    trial.at(4000, "controller start");
    let arrivals = trial.run();
    assert!((3000..7000).contains(&trial.lost_at_c("a to c")), "{}", trial.lost_at_c("a to c"));
    assert!(arrivals.last().unwrap().time > Nanos::millis(9999));
}

#[test]
fn a_restarted_switch_is_programmed_again() {
    let mut trial = live(SERVO, Nanos::micros(200));
    trial.talk(5000);
    trial.at(1000, "switch s2 stop");
    trial.at(2000, "switch s2 start");
    let arrivals = trial.run();
    assert!((1000..2500).contains(&trial.lost_at_c("servo")), "{}", trial.lost_at_c("servo"));
    assert!(arrivals.last().unwrap().time > Nanos::millis(4999));
}

#[test]
fn a_host_gets_a_group_from_its_join_to_its_leave() {
    let mut trial = live("", Nanos::micros(200));
    trial.load("a", "239.1.1.1", "12.304Mbps", 8000);
    trial.at(1000, "join c 239.1.1.1");
    trial.at(2000, "leave c 239.1.1.1");
    let arrivals = trial.run();
    assert!(arrivals.iter().all(|arrival| arrival.host == trial.config.host("c").unwrap()));
    assert!((Nanos::millis(1000)..Nanos::millis(1050)).contains(&arrivals[0].time));
    assert!((Nanos::millis(1999)..Nanos::millis(5000)).contains(&arrivals.last().unwrap().time));
}

#[test]
fn a_posted_stream_is_carried_and_outlasts_a_restart_and_a_refusal_has_its_reason() {
    let mut trial = live("", Nanos::micros(200));
    let stream = |limit: &str| {
        let body = format!(
            "{{name: new, talker: a, listeners: [c], period: 1ms, size: 200B, max_latency: {limit}}}"
        );
        Request::post("streams", &body).unwrap()
    };
    let refusal = trial.network.request(stream("1us")).unwrap_err().to_string();
    assert!(refusal.contains("max_latency"), "{refusal}");
    trial.network.request(stream("40us")).unwrap();
    trial.at(1000, "controller stop");
    trial.at(1100, "controller start");
    trial.network.run_until(Nanos::seconds(5)).unwrap();
    trial.talk(10);
    trial.load("b", "c", "1Gbps", 10);
    trial.run();
    assert_eq!((trial.flow("new").sent, trial.lost_at_c("new")), (10, 0));
    assert!(trial.slowest_at_c("new") <= Nanos::micros(40));
    trial.network.request(Request::delete("streams", "new").unwrap()).unwrap();
    assert!(trial.network.talk(&["new"], Nanos::seconds(9)..Nanos::seconds(10)).is_err());
}
