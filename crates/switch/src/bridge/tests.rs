//! One bridge in virtual time. At 1 Gbit/s a byte takes 8 ns.

use treegate_device::drops::Drops;
use treegate_device::tables::Compiler;
use treegate_model::Config;
use treegate_model::network::USUAL_QUEUE_FRAMES;
use treegate_plan::Plan;

use super::*;

/// The stream's frame takes 1 µs and 2 µs more to be queued, so its window is from 52 to 54 µs of 100.
const CONFIG: &str = "
topology:
  defaults: {processing: 1us, propagation: 0}
  switches: [s]
  hosts: [talker, other, listener]
  links: [[talker, s], [other, s], [listener, s]]
streams:
  - {name: f, talker: talker, listeners: [listener], period: 100us, size: 125B, mac: '03:00:00:00:00:01',
     release: {earliest: 50us, latest: 50us}}
";
const TALKER: Port = Port(1);
const OTHER: Port = Port(2);
const LISTENER: Port = Port(3);

/// The bridge under test, and what it has sent.
struct Bench {
    bridge: Bridge,
    outbox: Outbox,
}

impl Bench {
    fn new(tas: &str) -> Self {
        Self::of(&format!("{CONFIG}tas: {{{tas}}}"))
    }

    fn of(config: &str) -> Self {
        let config = Config::parse(config).unwrap();
        let mut bridge = Bridge::new(0, Port(255));
        bridge.reset(true);
        for (key, action) in
            Compiler::new(&config, &Plan::new(&config)).tables(config.network.node("s").unwrap()).0
        {
            bridge.set(key, Some(action));
        }
        Self { bridge, outbox: Outbox::default() }
    }

    fn receive(&mut self, port: Port, frame: &[u8], ns: i64) {
        self.bridge.advance(Nanos(ns - 1), &mut self.outbox);
        self.bridge.receive(port, frame, Nanos(ns), &mut self.outbox);
    }

    /// When each frame starts, and its size on the wire.
    fn sent(&mut self) -> Vec<(i64, u32)> {
        self.bridge.advance(Nanos::HOUR, &mut self.outbox);
        let frames = self.outbox.frames().iter();
        frames.map(|frame| (frame.time.0, Bytes::on_the_wire(self.outbox.bytes(frame).len()).0)).collect()
    }

    fn drops(&self) -> &Drops {
        self.bridge.pipeline().unwrap().drops()
    }
}

fn stream_frame() -> Vec<u8> {
    let mut frame = hex::decode("030000000001 080000000001 8100e001 88b5".replace(' ', "")).unwrap();
    frame.resize(125 - 24, 0);
    frame
}

/// Unicast to host number `host`.
fn other_frame(host: u8, size: usize) -> Vec<u8> {
    let mut frame = vec![8, 0, 0, 0, 0, host, 8, 0, 0, 0, 0, 2, 0x88, 0xb5];
    frame.resize(size - 24, 0);
    frame
}

#[test]
fn a_stream_leaves_when_the_plan_says_whatever_else_waits() {
    let mut bench = Bench::new("");
    for _ in 0..5 {
        bench.receive(OTHER, &other_frame(3, 1500), 10_000);
    }
    bench.receive(TALKER, &stream_frame(), 50_000);
    // Other traffic goes back to back, and the fourth frame would not end before the window.
    let expected =
        [(10_000, 1500), (22_000, 1500), (34_000, 1500), (52_000, 125), (54_000, 1500), (66_000, 1500)];
    assert_eq!(bench.sent(), expected);
}

#[test]
fn a_short_frame_may_start_within_the_guard_band() {
    for (size, start) in [(250, 50_000), (251, 54_000)] {
        let mut bench = Bench::new("");
        bench.receive(OTHER, &other_frame(3, size), 50_000);
        assert_eq!(bench.sent(), [(start, size as u32)]);
    }
}

#[test]
fn a_queue_keeps_its_order_so_a_short_frame_waits_behind_a_long_one() {
    let mut bench = Bench::new("");
    bench.receive(OTHER, &other_frame(3, 1500), 45_000);
    bench.receive(OTHER, &other_frame(3, 100), 45_001);
    assert_eq!(bench.sent(), [(54_000, 1500), (66_000, 100)]);
}

#[test]
fn the_time_scale_stretches_the_link_too() {
    let mut bench = Bench::new("time_scale: 1000");
    bench.receive(OTHER, &other_frame(3, 1000), 0);
    bench.receive(OTHER, &other_frame(3, 1000), 0);
    bench.receive(TALKER, &stream_frame(), 50_500_000);
    assert_eq!(bench.sent(), [(0, 1000), (8_000_000, 1000), (52_500_000, 125)]);
}

#[test]
fn with_the_gates_off_a_stream_waits_for_one_frame_and_then_goes_first() {
    let mut bench = Bench::new("gates: false");
    bench.receive(OTHER, &other_frame(3, 1500), 49_000);
    bench.receive(OTHER, &other_frame(3, 1500), 49_000);
    bench.receive(TALKER, &stream_frame(), 50_000);
    assert_eq!(bench.sent(), [(49_000, 1500), (61_000, 125), (62_000, 1500)]);
}

#[test]
fn a_port_without_gates_sends_at_once() {
    let mut bench = Bench::new("");
    bench.receive(LISTENER, &other_frame(1, 1500), 52_000);
    bench.receive(LISTENER, &other_frame(1, 1500), 52_000);
    assert_eq!(bench.sent(), [(52_000, 1500); 2]);
}

#[test]
fn a_full_queue_drops_and_takes_no_room_from_a_stream() {
    let mut bench = Bench::new("");
    for _ in 0..USUAL_QUEUE_FRAMES + 7 {
        bench.receive(OTHER, &other_frame(3, 1500), 49_000);
    }
    bench.receive(TALKER, &stream_frame(), 50_000);
    let sent = bench.sent();
    assert_eq!((sent[0], sent.len()), ((52_000, 125), USUAL_QUEUE_FRAMES + 1));
    assert_eq!(Vec::from_iter(bench.drops().iter()), [(DropReason::QueueFull, 7)]);
    assert_eq!(bench.bridge.pipeline().unwrap().counters.sent[3].packets, sent.len() as u64);
}

#[test]
fn a_frame_that_no_window_can_hold_is_dropped_and_blocks_no_other() {
    let mut bench = Bench::new("");
    bench.receive(OTHER, &other_frame(3, 13_000), 0);
    bench.receive(OTHER, &other_frame(3, 100), 0);
    assert_eq!(bench.sent(), [(0, 100)]);
    assert_eq!(Vec::from_iter(bench.drops().iter()), [(DropReason::GateClosed, 1)]);
}

#[test]
fn one_late_frame_does_not_make_all_later_ones_late() {
    // The window now has room for one frame only.
    let mut bench = Bench::new("clock_error: 500ns");
    for sent in [51_000, 150_000, 250_000] {
        bench.receive(TALKER, &stream_frame(), sent);
    }
    assert_eq!(bench.sent(), [(152_000, 125), (252_000, 125)]);
    assert_eq!(Vec::from_iter(bench.drops().iter()), [(DropReason::GateClosed, 1)]);
}

#[test]
fn a_clock_that_is_set_back_stalls_no_port() {
    let mut bench = Bench::new("");
    bench.receive(OTHER, &other_frame(3, 100), 900_000_000);
    bench.sent();
    bench.bridge.rewind(Nanos(1000));
    bench.receive(OTHER, &other_frame(3, 100), 1000);
    assert_eq!(bench.sent().last(), Some(&(1000, 100)));
}

#[test]
fn queueing_allocates_nothing() {
    let mut bench = Bench::new("");
    let stream = stream_frame();
    let other = other_frame(3, 125);
    let mut sent = 0;
    let mut cycle = |start: i64| {
        for _ in 0..20 {
            bench.receive(OTHER, &other, start + 40_000);
        }
        bench.receive(TALKER, &stream, start + 50_000);
        bench.bridge.advance(Nanos(start + 99_000), &mut bench.outbox);
        bench.outbox.sort_by_port();
        sent += bench.outbox.frames().len();
        bench.outbox.clear_frames();
    };
    cycle(0); // sizes the buffers
    assert_eq!(allocation_counter::measure(|| (1..10).for_each(|lap| cycle(lap * 100_000))).count_total, 0);
    assert_eq!(sent, 10 * 21);
}

#[test]
fn a_switch_that_cuts_through_queues_a_frame_once_its_header_is_in() {
    let mut bench = Bench::of(&CONFIG.replace("propagation: 0", "propagation: 0, cut_through: 25B"));
    bench.receive(TALKER, &stream_frame(), 50_000);
    assert_eq!(bench.sent(), [(51_200, 125)]);
}

#[test]
fn credit_is_spent_by_frames_saved_while_they_wait_and_frozen_behind_a_closed_gate() {
    let shaped = "  - {name: g, talker: other, listeners: [listener], period: 100us, size: 125B, frames: 3, shaper: cbs,
     mac: '03:00:00:00:00:02'}";
    let mut frame = stream_frame();
    frame[5] = 2;
    let starts = |other_traffic: Option<i64>, burst: i64| {
        let mut bench = Bench::of(&format!("{CONFIG}{shaped}"));
        bench.bridge.set(
            Key::Shaper { port: LISTENER, queue: 3 },
            Some(Action::Shape { idle_slope_ppb: 250_000_000 }),
        );
        if let Some(time) = other_traffic {
            bench.receive(OTHER, &other_frame(3, 750), time);
        }
        for _ in 0..3 {
            bench.receive(OTHER, &frame, burst);
        }
        Vec::from_iter(bench.sent().into_iter().filter(|&(_, size)| size == 125).map(|(start, _)| start))
    };
    assert_eq!(starts(None, 10_000), [12_000, 16_000, 20_000]);
    assert_eq!(starts(Some(10_000), 10_000), [16_000, 17_000, 20_000]);
    assert_eq!(starts(None, 47_000), [49_000, 55_000, 59_000]);
}

const BURST: &str = "  - {name: g, talker: other, listeners: [listener], period: 10ms, size: {min: 84B, max: 1542B}, frames: 300,
     shaper: priority, mac: '03:00:00:00:00:02'}";

fn burst_frame(size: usize) -> Vec<u8> {
    let mut frame = stream_frame();
    frame[5] = 2;
    frame.resize(size - 24, 0);
    frame
}

#[test]
fn a_burst_that_comes_faster_than_its_link_keeps_its_order_and_finds_room() {
    let mut bench = Bench::of(&format!("{CONFIG}{BURST}"));
    let sizes = Vec::from_iter((0..300).map(|frame| if frame % 7 == 6 { 100 } else { 1500 }));
    for (frame, &size) in sizes.iter().enumerate() {
        bench.receive(OTHER, &burst_frame(size as usize), frame as i64);
    }
    assert_eq!(Vec::from_iter(bench.sent().into_iter().map(|(_, size)| size)), sizes);
}

#[test]
fn a_buffer_holds_so_many_bytes_of_what_is_queued_and_counts_nothing_that_is_still_arriving() {
    let config = CONFIG.replace("propagation: 0", "propagation: 0, buffer: 2kB");
    let mut bench = Bench::of(&config);
    for _ in 0..6 {
        bench.receive(OTHER, &other_frame(3, 500), 53_000);
    }
    assert_eq!(bench.sent().len(), 4);
    assert_eq!(Vec::from_iter(bench.drops().iter()), [(DropReason::QueueFull, 2)]);

    // Each frame is known 13 µs before it is queued, and so while the one before it still waits.
    let mut bench = Bench::of(&format!("{config}{}", BURST.replace("1542B}, frames: 300", "200B}")));
    for start in [0, 12_000, 24_000] {
        bench.receive(OTHER, &burst_frame(1500), start);
    }
    assert_eq!(bench.sent(), [(13_000, 1500), (25_000, 1500), (37_000, 1500)]);
}
