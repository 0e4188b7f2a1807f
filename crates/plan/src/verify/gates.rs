//! When one queue's gate lets a frame start.

use treegate_model::network::Nanos;
use treegate_optimizers::tas::GclEntry;

/// The open times of one gate.
pub struct Gate {
    cycle: Nanos,
    /// In order; the last may run into the next cycle. `None` if the gate never closes.
    windows: Option<Vec<(Nanos, Nanos)>>,
}

impl Gate {
    pub fn new(gcl: &[GclEntry], queue: u8) -> Self {
        let mut windows: Vec<(Nanos, Nanos)> = Vec::new();
        let mut now = Nanos::ZERO;
        for entry in gcl {
            let end = now + entry.duration;
            match windows.last_mut() {
                _ if entry.gates >> queue & 1 == 0 => {}
                Some(last) if last.1 == now => last.1 = end,
                _ => windows.push((now, end)),
            }
            now = end;
        }
        match &mut windows[..] {
            [(Nanos::ZERO, end)] if *end == now => return Self { cycle: now, windows: None },
            [(Nanos::ZERO, first_end), .., (_, last_end)] if *last_end == now => {
                *last_end += *first_end;
                windows.remove(0);
            }
            _ => {}
        }
        Self { cycle: now, windows: Some(windows) }
    }

    /// The opening of the first window in which a frame that is `ready` can be sent whole.
    pub fn opening(&self, ready: Nanos, transmission: Nanos) -> Option<Nanos> {
        let Some(windows) = &self.windows else { return Some(Nanos::ZERO) };
        let lap = ready.0.div_euclid(self.cycle.0);
        // The last window of the cycle before may still be open. A frame that fits no window of this cycle or
        // the next fits none.
        (lap - 1..=lap + 1).map(|lap| self.cycle * lap).find_map(|base| {
            let ahead =
                &windows[windows.partition_point(|&(_, close)| base + close < ready + transmission)..];
            ahead.iter().find(|&&(open, close)| open + transmission <= close).map(|&(open, _)| base + open)
        })
    }
}
