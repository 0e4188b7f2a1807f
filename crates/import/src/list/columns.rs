//! What the titles of a stream list's columns mean.

use treegate_model::network::{Bytes, Nanos, Rate};

/// What a column's cells hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Text,
    Names,
    /// A number whose unit may stand in the title.
    Quantity,
    Number,
}

/// A column that `import` knows.
pub struct Meaning {
    /// The config's key. One with a point belongs into a mapping.
    pub key: &'static str,
    pub kind: Kind,
    /// In lower case, without spaces.
    titles: &'static [&'static str],
}

const fn meaning(key: &'static str, kind: Kind, titles: &'static [&'static str]) -> Meaning {
    Meaning { key, kind, titles }
}

pub const MEANINGS: [Meaning; 32] = [
    meaning("name", Kind::Text, &["name", "stream", "streamname", "streamid", "flow", "flowname"]),
    meaning("talker", Kind::Text, &["talker", "source", "sender", "src", "from", "publisher"]),
    meaning(
        "listeners",
        Kind::Names,
        &[
            "listeners",
            "listener",
            "destination",
            "destinations",
            "receiver",
            "receivers",
            "dst",
            "to",
            "subscriber",
            "subscribers",
        ],
    ),
    meaning("match.source", Kind::Text, &["sourceip", "srcip"]),
    meaning("match.destination", Kind::Text, &["destinationip", "dstip"]),
    meaning("match.protocol", Kind::Text, &["protocol"]),
    meaning("match.source_port", Kind::Number, &["sourceport", "srcport"]),
    meaning("match.destination_port", Kind::Number, &["destinationport", "dstport"]),
    meaning("match.dscp", Kind::Number, &["dscp"]),
    meaning("match.ether_type", Kind::Text, &["ethertype"]),
    meaning("match.priority", Kind::Number, &["pcp"]),
    meaning("period", Kind::Quantity, &["period", "cycle", "cycletime", "interval"]),
    meaning("jitter", Kind::Quantity, &["jitter", "talkerjitter"]),
    meaning("rate", Kind::Quantity, &["rate", "bandwidth"]),
    meaning("burst", Kind::Quantity, &["burst", "burstsize"]),
    meaning("frames", Kind::Number, &["frames", "framesperperiod", "framespercycle", "framesperinterval"]),
    meaning("message", Kind::Quantity, &["message", "messagesize", "payload", "payloadsize"]),
    meaning("size.min", Kind::Quantity, &["minsize", "minframesize"]),
    meaning("size.max", Kind::Quantity, &["size", "framesize", "maxsize", "maxframesize"]),
    meaning("max_latency", Kind::Quantity, &["maxlatency", "latency", "maxdelay"]),
    meaning("max_jitter", Kind::Quantity, &["maxjitter"]),
    meaning("deadline", Kind::Quantity, &["deadline"]),
    meaning("release.earliest", Kind::Quantity, &["release", "earliestrelease"]),
    meaning("release.latest", Kind::Quantity, &["latestrelease"]),
    meaning("shaper", Kind::Text, &["shaper"]),
    meaning("queue", Kind::Number, &["queue"]),
    meaning("utility", Kind::Number, &["utility"]),
    meaning("redundancy", Kind::Number, &["redundancy"]),
    meaning("frer", Kind::Text, &["frer"]),
    meaning("path", Kind::Names, &["path", "route"]),
    meaning("mac", Kind::Text, &["mac", "destinationmac", "dstmac"]),
    meaning("vlan", Kind::Number, &["vlan", "vlanid", "vid"]),
];

/// The meaning of a title, and its unit. That may stand as in `Period [ms]`, `Period (ms)`, `Period in ms` or `period_ms`.
pub fn read_title(title: &str) -> Option<(&'static Meaning, &str)> {
    let find = |name: &str| {
        let plain: String =
            name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect();
        MEANINGS.iter().find(|meaning| meaning.titles.contains(&&*plain))
    };
    if let Some(meaning) = find(title) {
        return Some((meaning, ""));
    }
    let bracketed =
        title.split_once(['[', '(']).map(|(name, unit)| (name, unit.trim_end_matches([']', ')'])));
    let splits = bracketed
        .into_iter()
        .chain(title.rsplit_once(" in "))
        .chain(title.split_once(" / "))
        .chain(title.rsplit_once([' ', '_']));
    let mut known = splits.filter_map(|(name, unit)| Some((find(name)?, unit.trim())));
    known.find(|&(meaning, unit)| meaning.kind == Kind::Quantity && (bracketed.is_some() || is_unit(unit)))
}

pub fn is_unit(text: &str) -> bool {
    let quantity = format!("1000{text}");
    let is_known = format!("1{text}").parse::<Nanos>().is_ok()
        || quantity.parse::<Bytes>().is_ok()
        || quantity.parse::<Rate>().is_ok();
    is_known && text.starts_with(char::is_alphabetic)
}
