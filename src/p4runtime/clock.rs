//! Measures a switch's clock against ours.
//!
//! A switch counts time from its own start. A packet-out to the CPU port comes back stamped
//! with that count, which is taken to belong to the middle of the round trip. The quickest of
//! several trips errs least. Cycles then count from the Unix epoch on every switch.
//!
//! The built-in switch counts from the epoch itself. Where the quickest trip agrees with that, it is taken to
//! have our clock, since any offset could only add an error.

use tonic::Status;

use super::primary::Primary;
use super::proto::CLOCK_PROBE;
use super::transport::Error;
use crate::clock::wall_time;
use crate::network::{Nanos, Port};

/// A stamp may be in whole microseconds.
const RESOLUTION: Nanos = Nanos(1000);
const WHAT: &str = "measuring its clock through the CPU port";
/// An installed offset is kept unless it is this much further off than a measurement can be.
const TOLERANCE: Nanos = Nanos(500_000);

/// The offset between the two clocks, and how well it is known.
#[derive(Clone, Copy, Debug)]
pub struct Measurement {
    /// What the switch must add to its clock, modulo 2^64.
    pub offset_ns: u64,
    /// The most that the offset can be wrong by.
    pub error: Nanos,
}

impl Measurement {
    const SAME_CLOCK: Self = Self { offset_ns: 0, error: Nanos::ZERO };

    pub fn agrees_with(&self, offset_ns: u64) -> bool {
        let tolerance = if self.error == Nanos::ZERO { Nanos::ZERO } else { TOLERANCE };
        self.distance_to(offset_ns) <= (self.error + tolerance).0 as u64
    }

    pub fn distance_to(&self, offset_ns: u64) -> u64 {
        (self.offset_ns.wrapping_sub(offset_ns) as i64).unsigned_abs()
    }
}

pub async fn measure(primary: &Primary, cpu_port: Port, probes: usize) -> Result<Measurement, Error> {
    primary.session.check_packet_io()?;
    let refused = |status| Error::Refused { what: WHAT, status };
    let schema = primary.schema();
    let mut best = Measurement { offset_ns: 0, error: Nanos::HOUR };
    for _ in 0..probes {
        // With the time in it, a late answer is not taken for another probe's. No MAC has to pad it.
        let probe = format!("{CLOCK_PROBE} {:043}", wall_time().0).into_bytes();
        let sent = wall_time();
        let answer = primary.echo(WHAT, cpu_port, probe).await?;
        let error = Nanos((wall_time() - sent).0.abs() / 2);
        let stamp = |name| schema.packet_field::<u64>("packet_in", name, &answer);
        let time_ns = (stamp("time_ns").or_else(|| Some(stamp("time_us")?.wrapping_mul(1000))))
            .ok_or_else(|| refused(Status::data_loss("the answer has no timestamp")))?;
        if error < best.error {
            best = Measurement { offset_ns: ((sent + error).0 as u64).wrapping_sub(time_ns), error };
        }
    }
    let has_our_clock = best.distance_to(0) <= (best.error + RESOLUTION).0 as u64;
    Ok(if has_our_clock { Measurement::SAME_CLOCK } else { best })
}
