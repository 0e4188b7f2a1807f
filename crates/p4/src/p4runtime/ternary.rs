//! A ternary key and the match fields that hold it.
//!
//! An entry has such a key as one value and one mask. A program may spread it over several fields, in order.

use bitvec::order::Msb0;
use bitvec::vec::BitVec;
use bitvec::view::BitView;

use super::proto::p4info::MatchField;
use super::proto::{FieldMatch, Ternary};

/// What an entry calls its ternary key.
pub const KEY: &str = "headers";

/// `key` is the value and then the mask. Each part has all the bytes of its field. P4Runtime leaves out a field that
/// any value matches.
pub fn spread<'a>(key: &[u8], fields: &'a [MatchField]) -> Vec<(&'a MatchField, Ternary)> {
    let (value, mask) = key.split_at(key.len() / 2);
    let mut parts = Vec::new();
    let mut start = 0;
    for field in fields {
        let width = field.bitwidth as usize;
        let [value, mask] = [value, mask].map(|whole| {
            let mut part = BitVec::<u8, Msb0>::repeat(false, width.next_multiple_of(8) - width);
            part.extend_from_bitslice(&whole.view_bits::<Msb0>()[start..start + width]);
            part.into_vec()
        });
        if mask.iter().any(|&byte| byte != 0) {
            parts.push((field, Ternary { value, mask }));
        }
        start += width;
    }
    parts
}

/// The inverse. `None` if one of `matches` is of another kind, is too wide, or is for no field or the same one twice.
pub fn gather(matches: &[FieldMatch], fields: &[MatchField]) -> Option<Vec<u8>> {
    let [mut value, mut mask] = [(); 2].map(|()| BitVec::<u8, Msb0>::new());
    let mut found = 0;
    for field in fields {
        let width = field.bitwidth as usize;
        let Some(given) = matches.iter().find(|given| given.field_id == field.id) else {
            value.resize(value.len() + width, false);
            mask.resize(mask.len() + width, false);
            continue;
        };
        let given = given.ternary.as_ref()?;
        for (whole, part) in [(&mut value, &given.value), (&mut mask, &given.mask)] {
            let bits = part.view_bits::<Msb0>();
            let significant = &bits[bits.leading_zeros()..];
            whole.resize(whole.len() + width.checked_sub(significant.len())?, false);
            whole.extend_from_bitslice(significant);
        }
        found += 1;
    }
    (found == matches.len()).then(|| [value.into_vec(), mask.into_vec()].concat())
}
