//! `tas.idle_slopes` and `tas.pinned_slopes`.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::schema::Count;
use super::{InputError, Source, paths, schema};
use crate::network::{Network, Rate};
use crate::tas::{Slopes, TOP_QUEUE};

pub fn build(source: &Source, network: &Network, section: &schema::Tas) -> Result<Slopes, InputError> {
    let mut pinned = BTreeMap::new();
    for item in &section.pinned_slopes {
        let from = paths::step(source, network, &item.from)?;
        let to = paths::node(source, network, &item.to)?;
        let link =
            network.link(paths::link(network, from, to).map_err(|cause| source.error(&item.to, cause))?);
        let queue = source.within(&item.queue, Count(1), Count(u64::from(TOP_QUEUE - 1)))?.0 as u8;
        if pinned.insert((link.from, link.port, queue), source.value(&item.rate)?).is_some() {
            return Err(source.error(&item.queue, "this queue's slope is pinned twice"));
        }
        let at_port = pinned.range((link.from, link.port, 0)..=(link.from, link.port, TOP_QUEUE));
        let total = Rate(at_port.fold(0, |sum: u64, (_, rate): (_, &Rate)| sum.saturating_add(rate.0)));
        if total > link.rate {
            return Err(source.error(
                &item.rate,
                format!("this port's slopes add up to {total}, and its rate is {}", link.rate),
            ));
        }
    }
    Ok(Slopes { choice: section.idle_slopes, pinned: Arc::new(pinned) })
}
