//! Gives switches the BFR-ids that the config fixes, and keeps those of other makers' routers free.

use std::collections::BTreeMap;

use treegate_model::network::{Network, NodeId};
use treegate_wire::bier::Bsl;

use super::Subdomains;

/// A switch that is in the way takes the first free position from its own subdomain on.
pub fn impose(network: &Network, bsl: Bsl, subdomains: &mut Subdomains) {
    let fixed: BTreeMap<usize, NodeId> =
        network.fixed_bfr_ids().map(|(node, id)| (usize::from(id) - 1, node)).collect();
    let Some((&last, _)) = fixed.last_key_value() else { return };
    let bits = bsl.bits();
    let mut places: BTreeMap<usize, NodeId> = fixed.clone();
    let mut displaced = Vec::new();
    for (set, members) in subdomains.iter().enumerate() {
        for (bit, switch) in members.iter().enumerate().filter_map(|(bit, member)| Some((bit, (*member)?))) {
            match network.switch(switch).bfr_id {
                Some(_) => {}
                None if fixed.contains_key(&(set * bits + bit)) => displaced.push((set, switch)),
                None => _ = places.insert(set * bits + bit, switch),
            }
        }
    }
    let sets = subdomains.len().max(last / bits + 1).max((places.len() + displaced.len()).div_ceil(bits));
    for (set, switch) in displaced {
        let mut free =
            (set * bits..sets * bits).chain(0..set * bits).filter(|place| !places.contains_key(place));
        let place = free.next().expect("the sets have room for all");
        places.insert(place, switch);
    }
    *subdomains = vec![Vec::new(); sets];
    for (place, switch) in places.into_iter().filter(|&(_, node)| network.is_switch(node)) {
        let members = &mut subdomains[place / bits];
        members.resize(place % bits, None);
        members.push(Some(switch));
    }
}
