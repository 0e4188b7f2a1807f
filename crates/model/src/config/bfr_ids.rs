//! BFR-ids that the config fixes: those of switches, and of other makers' BIER routers.

use treegate_wire::bier::{BiftId, Bsl};

use super::schema::{Count, Value};
use super::topology::Unique;
use super::{InputError, Source, schema};
use crate::bier::{Problem, most_subdomains};
use crate::network::{BierRouter, Network};

const HIGHEST_BIFT_ID: u64 = (1 << 20) - 1;

/// Sees to it that no two nodes have the same.
pub struct BfrIds<'a> {
    source: &'a Source,
    taken: Unique<'a, u16>,
}

impl<'a> BfrIds<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, taken: Unique::new(source) }
    }

    pub fn claim(&mut self, item: &Value<Count>) -> Result<u16, InputError> {
        let id = self.source.count(Some(item), 1, u16::MAX.into())?.unwrap_or(1) as u16;
        self.taken.claim(id, item.referenced, || format!("BFR-id {id}"))?;
        Ok(id)
    }

    pub fn router(&mut self, keys: &schema::BierRouter) -> Result<BierRouter, InputError> {
        let bift_id = self.source.count(keys.bift_id.as_ref(), 0, HIGHEST_BIFT_ID - 255)?;
        Ok(BierRouter {
            bfr_id: self.claim(&keys.bfr_id)?,
            first_bift_id: bift_id.map(|id| BiftId(id as u32)),
            nibble: self.source.count(keys.nibble.as_ref(), 0, 15)?.unwrap_or(0) as u8,
        })
    }
}

/// Says why the `bier` section cannot give the fixed ids their positions, if it cannot.
pub fn check(network: &Network, problem: &Problem) -> Result<(), String> {
    let ids = Vec::from_iter(network.fixed_bfr_ids().map(|(_, id)| usize::from(id)));
    let Some(&highest) = ids.iter().max() else { return Ok(()) };
    let is_whole = |bsl: Bsl| problem.capacity(bsl) == bsl.bits();
    let [bsl] = problem.lengths[..] else {
        return Err("a fixed `bfr_id` needs a fixed `bitstring_length`".to_owned());
    };
    let most = most_subdomains(bsl) * bsl.bits();
    let routers = network.hosts().filter(|&host| network.bier_router(host).is_some()).count();
    if !is_whole(bsl) {
        Err("a fixed `bfr_id` does not go with `subdomain_size`".to_owned())
    } else if highest.max(network.bfers().count() + routers) > most {
        Err(format!("BFR-ids go up to {most} for this length of bitstring"))
    } else {
        Ok(())
    }
}
