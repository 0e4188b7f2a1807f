//! Measures a switch's clock against ours.
//!
//! A switch counts time from its own start. A packet-out to the CPU port comes back stamped
//! with that count, which is taken to belong to the middle of the round trip. The quickest of
//! several trips errs least. Cycles then count from the Unix epoch on every switch.
//!
//! The built-in switch counts from the epoch itself. Where the quickest trip agrees with that, it is taken to
//! have our clock, since any offset could only add an error.

use tonic::Status;
use treegate_device::clock::Measurement;
use treegate_model::network::{Nanos, Port};
use treegate_system::clock::wall_time;

use crate::p4runtime::packets::CLOCK_PROBE;
use crate::session::primary::Primary;
use crate::session::transport::Error;

/// A stamp may be in whole microseconds.
const RESOLUTION: Nanos = Nanos(1000);
const WHAT: &str = "measuring its clock through the CPU port";

pub async fn measure(primary: &Primary, cpu_port: Port, probes: usize) -> Result<Measurement, Error> {
    primary.session.check_packet_io()?;
    let refused = |status| Error::Refused { what: WHAT, status };
    let mut best = Measurement { offset_ns: 0, error: Nanos::HOUR };
    for _ in 0..probes {
        // With the time in it, a late answer is not taken for another probe's. No MAC has to pad it.
        let probe = format!("{CLOCK_PROBE} {:043}", wall_time().0).into_bytes();
        let sent = wall_time();
        let answer = primary.echo(WHAT, cpu_port, probe).await?;
        let error = Nanos((wall_time() - sent).0.abs() / 2);
        let time_ns =
            answer.time_ns.ok_or_else(|| refused(Status::data_loss("the answer has no timestamp")))?;
        if error < best.error {
            best = Measurement { offset_ns: ((sent + error).0 as u64).wrapping_sub(time_ns), error };
        }
    }
    let has_our_clock = best.distance_to(0) <= (best.error + RESOLUTION).0 as u64;
    Ok(if has_our_clock { Measurement::SAME_CLOCK } else { best })
}
