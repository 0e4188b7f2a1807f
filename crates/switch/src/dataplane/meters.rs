//! The meters that limit what each port sends to the controller (`controller.p4`).

use treegate_device::counters::Meter;
use treegate_model::network::{Nanos, Port};

/// A cell's committed rate and burst, in frames. Only green frames pass, so the peak rate plays no part.
#[derive(Clone, Copy, Debug)]
pub struct MeterConfig {
    pub frames_a_second: f64,
    pub burst: f64,
}

/// One meter's state.
#[derive(Clone, Copy, Debug)]
struct TokenBucket {
    config: MeterConfig,
    tokens: f64,
    filled_at: Nanos,
}

/// A cell that has not been configured lets everything pass.
#[derive(Clone, Debug, Default)]
pub struct Meters([Vec<Option<TokenBucket>>; Meter::ALL.len()]);

impl Meters {
    pub fn configure(&mut self, meter: Meter, index: u8, config: Option<MeterConfig>) {
        let cells = &mut self.0[meter as usize];
        cells.resize(usize::from(u8::MAX) + 1, None);
        cells[usize::from(index)] =
            config.map(|config| TokenBucket { config, tokens: config.burst, filled_at: Nanos::ZERO });
    }

    /// Takes a token, if there is one. As in P4, a port's lowest eight bits pick the cell.
    pub fn is_green(&mut self, meter: Meter, port: Port, now: Nanos) -> bool {
        let Some(Some(bucket)) = self.0[meter as usize].get_mut(usize::from(port.0 as u8)) else {
            return true;
        };
        let seconds = (now - bucket.filled_at).0.max(0) as f64 / 1e9;
        bucket.tokens = bucket.config.burst.min(bucket.tokens + seconds * bucket.config.frames_a_second);
        bucket.filled_at = now;
        let is_green = bucket.tokens >= 1.0;
        if is_green {
            bucket.tokens -= 1.0;
        }
        is_green
    }
}
