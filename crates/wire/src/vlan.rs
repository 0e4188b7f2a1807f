//! The VLAN that a frame is in, so that an answer can be sent in the same one.

use std::fmt;
use std::str::FromStr;

use crate::ethernet::{ADDRESS_BYTES, Frame, MOST_TAGS, VLAN_ID_MASK, ether_type};

/// One IEEE 802.1Q tag, without its priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Tag {
    tpid: u16,
    id: u16,
}

/// A frame's tags, outermost first, without their priorities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Vlan([Option<Tag>; MOST_TAGS]);

impl Vlan {
    pub const UNTAGGED: Self = Self([None; MOST_TAGS]);

    /// A tag with id 0 only carries a priority, and does not count.
    pub fn of(frame: &Frame) -> Self {
        let mut tags = frame.prefix[ADDRESS_BYTES..].as_chunks().0.iter().filter_map(|&[a, b, c, d]| {
            let id = u16::from_be_bytes([c, d]) & VLAN_ID_MASK;
            (id != 0).then_some(Tag { tpid: u16::from_be_bytes([a, b]), id })
        });
        Self(std::array::from_fn(|_| tags.next()))
    }

    /// An untagged frame, in this VLAN.
    pub fn tag(self, untagged: &[u8]) -> Vec<u8> {
        let mut frame = untagged[..ADDRESS_BYTES].to_vec();
        for tag in self.0.into_iter().flatten() {
            frame.extend(tag.tpid.to_be_bytes());
            frame.extend(tag.id.to_be_bytes());
        }
        frame.extend(&untagged[ADDRESS_BYTES..]);
        frame
    }
}

/// The ids with dots between them. A service tag's has an `s`, as in `s30.20`.
impl fmt::Display for Vlan {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let name = |tag: Tag| match tag.tpid {
            ether_type::SERVICE_VLAN => format!("s{}", tag.id),
            _ => tag.id.to_string(),
        };
        f.write_str(&Vec::from_iter(self.0.into_iter().flatten().map(name)).join("."))
    }
}

impl FromStr for Vlan {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let mut vlan = Self::UNTAGGED;
        for (depth, name) in text.split('.').enumerate() {
            let (tpid, id) = match name.strip_prefix('s') {
                Some(id) => (ether_type::SERVICE_VLAN, id),
                None => (ether_type::VLAN, name),
            };
            let id = id.parse().ok().filter(|id| (1..=VLAN_ID_MASK).contains(id)).ok_or(())?;
            *vlan.0.get_mut(depth).ok_or(())? = Some(Tag { tpid, id });
        }
        Ok(vlan)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_gets_the_same_tags_without_their_priorities() {
        let with = |tags: &str| hex::decode(format!("{}{tags}0800", "02".repeat(12))).unwrap();
        for (tags, name, answer) in [
            ("8100a014", "20", "81000014"),
            ("88a8001e81000014", "s30.20", "88a8001e81000014"),
            ("8100e000", "", ""),
        ] {
            let vlan = Vlan::of(&Frame::parse(&with(tags)).unwrap());
            assert_eq!(vlan.to_string(), name);
            assert_eq!(name.parse::<Vlan>().unwrap_or_default(), vlan);
            assert_eq!(vlan.tag(&with("")), with(answer));
        }
    }
}
