//! The `failover` section.

use super::{InputError, Source, schema};
use crate::failover::Failover;
use crate::network::Nanos;

/// Long enough for BMv2.
const INTERVAL: Nanos = Nanos::millis(10);
const MISSES: u64 = 3;
const HOLD_DOWN: Nanos = Nanos::millis(100);

pub fn build(source: &Source, section: &schema::Failover) -> Result<Failover, InputError> {
    let time = |item: &Option<schema::Value<Nanos>>, least: Nanos, default: Nanos| {
        item.as_ref().map_or(Ok(default), |item| source.within(item, least, Nanos::seconds(10)))
    };
    Ok(Failover {
        interval: time(&section.interval, Nanos::micros(100), INTERVAL)?,
        misses: source.count(section.misses.as_ref(), 2, 255)?.unwrap_or(MISSES) as u8,
        hold_down: time(&section.hold_down, Nanos::ZERO, HOLD_DOWN)?,
    })
}
