//! What talkers must send, and when.

use treegate_model::Config;
use treegate_model::network::NodeId;
use treegate_plan::Plan;

use crate::{as_text, csv};

const HEADER: [&str; 9] =
    ["talker", "stream", "frame", "offset_ns", "period_ns", "size_bytes", "destination", "vlan", "priority"];

/// A row for each frame of a period, by talker and time.
pub fn table(config: &Config, plan: &Plan, talker: Option<NodeId>) -> String {
    let scale = i64::from(config.tas.time_scale.factor);
    let mut rows = Vec::new();
    for (stream, vlan, copy) in plan
        .tas
        .copies(&config.tas)
        .filter(|&(stream, vlan, _)| !stream.has_frer || vlan == stream.vlan)
        .filter(|(s, ..)| s.is_synchronized() && talker.is_none_or(|only| only == s.talker))
    {
        for (frame, &offset) in copy.offsets.iter().enumerate() {
            let names = [config.network.name(stream.talker), &stream.name].map(as_text);
            let numbers =
                [frame as i64, offset.0 * scale, stream.period.0 * scale, stream.sent_size().0.into()];
            let vlan = stream.vlan_on_the_wire(vlan).map(|vlan| vlan.to_string());
            let address =
                [stream.destination().to_string(), vlan.unwrap_or_default(), copy.priority.to_string()];
            rows.push((
                (stream.talker, offset),
                names.into_iter().chain(numbers.map(|n| n.to_string())).chain(address),
            ));
        }
    }
    rows.sort_by_key(|(order, _)| *order);
    csv(&HEADER, rows.into_iter().map(|(_, cells)| cells))
}
