//! A talker's frames before a listener's judge, with the network's delay made up.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use treegate_model::Config;
use treegate_model::network::Nanos;
use treegate_plan::Plan;

use super::*;

const START: Nanos = Nanos::seconds(1_800_000_000);
/// A frame takes 1 µs on a link, so after this its latency is 6 µs.
const DELAY: Nanos = Nanos::micros(5);

/// Each frame with its time.
type Frames = Vec<(Nanos, Vec<u8>)>;

/// A stream from `a` to `b`, on either side of a ring.
fn setup(keys: &str, tas: &str) -> (Config, Plan) {
    setup_with_limit("20us", keys, tas)
}

fn setup_with_limit(max_latency: &str, keys: &str, tas: &str) -> (Config, Plan) {
    let config = Config::parse(&format!(
        "topology:
  defaults: {{processing: 1us, propagation: 0}}
  switches: [s1, s2, s3]
  hosts: [a, b]
  links: [[s1, s2], [s2, s3], [s3, s1], [a, s1], [b, s2]]
tas: {{{tas}}}
streams: [{{name: f, talker: a, listeners: [b], period: 100us, size: 125B, max_latency: {max_latency}, {keys}}}]"
    ))
    .unwrap();
    let plan = Plan::new(&config);
    (config, plan)
}

fn talk((config, plan): &(Config, Plan), start: Nanos, extent: Extent, most: usize) -> Frames {
    let mut talker = Talker::new(config, plan, config.network.node("a").unwrap(), |_| true, start, extent);
    let mut frames = Vec::new();
    while let Some(transmission) = talker.pop().filter(|_| frames.len() < most) {
        let mut frame = Vec::new();
        talker.write_frame(transmission, transmission.time, &mut frame);
        frames.push((transmission.time + config.tas.time_scale.stretch(DELAY), frame));
    }
    frames
}

fn without_stamps(mut frames: Frames) -> Frames {
    for (_, frame) in frames.iter_mut() {
        frame[18..].fill(0);
    }
    frames
}

/// Listens from `START` for `us` microseconds of the plan.
fn listen<'a>((config, plan): &'a (Config, Plan), frames: &Frames, us: i64) -> Verdict<'a> {
    let mut judge = Judge::new(config, plan, Point::Listener(config.network.node("b").unwrap()), |_| true);
    for (time, frame) in frames {
        assert!(judge.observe(frame, frame.len(), *time));
    }
    judge.verdicts(START..START + config.tas.time_scale.stretch(Nanos::micros(us))).remove(0)
}

fn counts(verdict: &Verdict) -> [u64; 4] {
    [verdict.received, verdict.late, verdict.lost, verdict.doubled]
}

#[test]
fn a_talker_sends_the_planned_frames_at_the_stretched_times() {
    let setup =
        setup("release: {earliest: 30us, latest: 30us}, vlan: 5, mac: '03:00:00:00:00:09'", "time_scale: 10");
    let frames = talk(&setup, START - Nanos(1), Extent::Duration(Nanos::micros(2001)), 99);
    let times = frames.iter().map(|(time, _)| (*time - START - DELAY * 10).0 / 1000);
    assert_eq!(Vec::from_iter(times), [300, 1300, 2300]);
    assert_eq!(frames[2].1.len(), 101);
    assert_eq!(
        hex::encode(&frames[2].1[..30]),
        "0300000000090800000000018100e00588b5746774310000000000000002"
    );
}

#[test]
fn late_lost_and_doubled_frames_are_told_apart_with_and_without_stamps() {
    for scale in [1, 50] {
        let setup = setup("", &format!("time_scale: {scale}"));
        let mut frames = talk(&setup, START, Extent::Periods(10), 99);
        let verdict = listen(&setup, &frames, 5000);
        assert!(verdict.is_kept() && verdict.latency.unwrap().most == Nanos::micros(6) * scale);

        frames[2].0 += Nanos::micros(14) * scale; // just in time
        frames[3].0 += Nanos::micros(14) * scale + Nanos(1);
        frames.insert(6, frames[5].clone());
        frames.remove(8);
        assert_eq!(counts(&listen(&setup, &frames, 5000)), [9, 1, 1, 1]);
        assert_eq!(counts(&listen(&setup, &without_stamps(frames), 1000)), [9, 1, 1, 1]);
    }
}

#[test]
fn a_frame_within_its_latency_can_still_miss_its_deadline() {
    let setup = setup("release: {earliest: 30us, latest: 30us}, deadline: 40us", "");
    let mut frames = talk(&setup, START, Extent::Periods(2), 99);
    frames[0].0 += Nanos::micros(4);
    frames[1].0 += Nanos::micros(5);
    assert_eq!(counts(&listen(&setup, &frames, 1000)), [2, 1, 0, 0]);
}

#[test]
fn a_talker_whose_clock_keeps_tai_is_not_taken_for_a_quick_one() {
    let setup = setup("", "");
    let mut frames = talk(&setup, START + Nanos::seconds(37), Extent::Periods(3), 99);
    for (time, _) in &mut frames {
        *time = *time - Nanos::seconds(37);
    }
    let verdict = listen(&setup, &frames, 1000);
    assert!(verdict.early == 3 && !verdict.is_kept());
}

#[test]
fn frames_count_as_lost_only_while_both_ends_were_there() {
    let setup = setup("release: {earliest: 0, latest: 0}", "");
    let lost = |frames: &[(Nanos, Vec<u8>)], us| listen(&setup, &frames.to_vec(), us).lost;
    let ten = talk(&setup, START + Nanos::micros(200), Extent::Periods(10), 99);
    assert_eq!(lost(&ten[2..7], 5000), 5, "the first two and the last three");
    assert_eq!(lost(&ten[..3], 510), 0, "the fourth is still on its way");
    assert_eq!(lost(&ten[..3], 530), 1);

    let earlier = talk(&setup, START - Nanos::micros(300), Extent::Periods(10), 99);
    assert_eq!(lost(&earlier[3..], 5000), 0, "three came before anyone listened");

    let endless = talk(&setup, START, Extent::Endless, 4);
    assert_eq!(lost(&endless, 1000), 6, "it should not have stopped");
    let restarted = [endless, talk(&setup, START + Nanos::micros(700), Extent::Periods(2), 99)].concat();
    assert_eq!(lost(&restarted, 1000), 3, "nor paused");

    let silence = listen(&setup, &Vec::new(), 1000);
    assert!(silence.lost == 10 && !silence.is_kept());
}

#[test]
fn a_redundant_frame_is_lost_only_with_both_copies() {
    let setup = setup("redundancy: 2", "");
    let mut frames = talk(&setup, START, Extent::Periods(5), 99);
    let verdict = listen(&setup, &frames, 1000);
    assert_eq!((counts(&verdict), verdict.redundant), ([5, 0, 0, 0], 5));
    frames.drain(1..6); // the second copy of the first frame, and both of the next two
    let verdict = listen(&setup, &frames, 1000);
    assert_eq!((counts(&verdict), verdict.redundant), ([3, 0, 2, 0], 2));
}

#[test]
fn a_burst_without_stamps_is_matched_frame_by_frame() {
    let setup = setup("frames: 4", "");
    let mut frames = without_stamps(talk(&setup, START, Extent::Periods(3), 99));
    for (time, _) in &mut frames {
        *time = *time - Nanos::micros(1); // as the plan has it
    }
    assert_eq!(counts(&listen(&setup, &frames, 300)), [12, 0, 0, 0]);
    frames.remove(5);
    assert_eq!(counts(&listen(&setup, &frames, 300)), [11, 0, 1, 0]);
}

#[test]
fn no_stamp_makes_the_judge_overflow() {
    let setup = setup("frames: 3", "");
    let mut frames = Vec::new();
    for (time, frame) in talk(&setup, START, Extent::Periods(1), 1) {
        for field in (22..54).step_by(8) {
            for value in [0, 100_000, i64::MAX as u64 / 2 - 1, i64::MAX as u64, u64::MAX] {
                let mut frame = frame.clone();
                frame[field..field + 8].copy_from_slice(&value.to_be_bytes());
                frames.push((time, frame));
            }
        }
    }
    let verdict = listen(&setup, &frames, 1000);
    assert_eq!(verdict.received + verdict.doubled, 20);
}

#[test]
fn frames_without_stamps_are_owed_for_all_the_time_watched() {
    let setup = setup("release: {earliest: 30us, latest: 30us}", "");
    let frames = without_stamps(talk(&setup, START, Extent::Periods(10), 99));
    let summary = |frames: &[(Nanos, Vec<u8>)]| listen(&setup, &frames.to_vec(), 1000).summary();
    assert_eq!(summary(&frames), "on time");
    assert_eq!(summary(&frames[..4]), "6 lost, silent for the last 665us");
    assert_eq!(summary(&frames[3..]), "3 lost, silent for the first 335us");
}

#[test]
fn a_frame_that_left_early_by_the_clock_error_is_not_missed_at_the_start() {
    let setup = setup("release: {earliest: 2us, latest: 2us}", "clock_error: 3us");
    let frames = without_stamps(talk(&setup, START, Extent::Periods(3), 99));
    assert_eq!(listen(&setup, &frames[1..].to_vec(), 300).summary(), "on time");
}

#[test]
fn frames_that_overtake_each_other_are_a_fault_but_a_capture_out_of_order_is_not() {
    let setup = setup("frames: 2", "");
    let mut frames = talk(&setup, START, Extent::Periods(2), 99);
    frames.swap(0, 1);
    assert_eq!(listen(&setup, &frames, 1000).summary(), "on time");
    frames[1].0 = frames[0].0 + Nanos::micros(1);
    assert_eq!(listen(&setup, &frames, 1000).summary(), "1 out of order");
}

#[test]
fn each_copy_of_a_redundant_stream_is_held_to_its_max_jitter() {
    let setup = setup("redundancy: 2, max_jitter: 5us", "");
    let mut frames = talk(&setup, START, Extent::Periods(2), 99);
    frames[1].0 += Nanos::micros(8);
    assert_eq!(listen(&setup, &frames, 1000).summary(), "over its max_jitter, 2 with both copies");
    frames[3].0 += Nanos::micros(8);
    assert_eq!(listen(&setup, &frames, 1000).summary(), "on time, 2 with both copies");
}

#[test]
fn a_shaped_talker_that_stalls_is_late_whatever_its_stamps_say() {
    let setup = setup_with_limit("200us", "shaper: cbs", "");
    let (config, plan) = &setup;
    let a = config.network.node("a").unwrap();
    let mut talker = Talker::new(config, plan, a, |_| true, START, Extent::Periods(10));
    let mut frames = Vec::new();
    while let Some(transmission) = talker.pop() {
        let now = transmission.time.max(START + Nanos::micros(750));
        let mut frame = Vec::new();
        talker.write_frame(transmission, now, &mut frame);
        frames.push((now + DELAY, frame));
    }
    assert_eq!(listen(&setup, &frames, 1000).summary(), "5 late");
}

/// 300 periods of a shaped stream without stamps, with any phase, drift, number of frames and delays that
/// are allowed. Each frame is in one copy at least.
fn conforming_frames(setup: &(Config, Plan), rng: &mut ChaCha8Rng) -> Frames {
    let (stream, scale) = (&setup.0.tas.streams.raw[0], setup.0.tas.time_scale);
    let mut blanks = without_stamps(talk(setup, START, Extent::Periods(1), 99));
    blanks.sort_by(|a, b| a.1.cmp(&b.1));
    blanks.dedup_by(|a, b| a.1 == b.1);
    let period = scale.stretch(stream.period).0 * rng.random_range(99_981..=100_019) / 100_000;
    let limit = scale.stretch(stream.max_latency).0;
    let phase = rng.random_range(0..period);
    let mut frames = Vec::new();
    for lap in 0..300 {
        for _ in 0..rng.random_range(1..=stream.frames) {
            let sure_copy = rng.random_range(0..blanks.len());
            for (copy, (_, frame)) in blanks.iter().enumerate() {
                let delay = [0, limit, rng.random_range(0..=limit)][rng.random_range(0..3)];
                if copy == sure_copy || rng.random() {
                    frames.push((START + Nanos(phase + lap * period + delay), frame.clone()));
                }
            }
        }
    }
    frames
}

#[test]
fn no_conforming_shaped_stream_fails_and_one_with_a_gap_or_a_burst_does() {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    for (limit, keys, tas) in [
        ("90us", "", "clock_error: 0"),
        ("1ms", "", "time_scale: 1000"),
        ("450us", "frames: 3", ""),
        ("450us", "frames: 2, redundancy: 2", ""),
    ] {
        let setup = setup_with_limit(limit, &format!("shaper: cbs, {keys}"), tas);
        let time = |us| START + setup.0.tas.time_scale.stretch(Nanos::micros(us));
        for _ in 0..50 {
            let mut frames = conforming_frames(&setup, &mut rng);
            let end = rng.random_range(20_000..29_000);
            frames.retain(|(seen, _)| *seen <= time(end));
            let verdict = listen(&setup, &frames, end);
            assert!(
                verdict.is_kept() && verdict.not_judged() == ["latency"],
                "{keys}: {}",
                verdict.summary()
            );

            let gap = time(5000)..time(7000);
            let with_gap = frames.iter().filter(|(seen, _)| !gap.contains(seen)).cloned().collect();
            assert!((9..=31).contains(&listen(&setup, &with_gap, end).lost), "{keys}");

            frames.extend(vec![frames[50].clone(); 20]);
            frames.sort();
            assert!(listen(&setup, &frames, end).excess > 0, "{keys}");
        }
    }
}

#[test]
fn a_shaped_stream_is_received_by_its_second_copy_alone() {
    let setup = setup_with_limit("200us", "shaper: cbs, redundancy: 2, max_jitter: 190us", "");
    let mut frames = without_stamps(talk(&setup, START, Extent::Periods(10), 99));
    frames.retain(|(_, frame)| frame[15] == 2);
    let verdict = listen(&setup, &frames, 1000);
    assert_eq!(verdict.summary(), "rate kept, 0 with both copies, latency and jitter not judged");
    assert_eq!(verdict.received, 10);
}
