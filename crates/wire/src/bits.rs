//! Bit sets in network byte order: BIER masks, SEET bitstrings, sets of ports.

use std::fmt;

use bitvec::order::Lsb0;
use bitvec::view::BitView;

const WORD: usize = size_of::<u64>();

/// A set of bit indices, kept as a big-endian number in as few 64-bit words as hold it. Bit 0 is
/// the last byte's lowest bit, so the set lines up with the end of a bitstring of any length.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Bits(Box<[u8]>);

impl Bits {
    /// Reads a big-endian number.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let bytes = trimmed(bytes);
        let padding = std::iter::repeat_n(&0, bytes.len().next_multiple_of(WORD) - bytes.len());
        Self(padding.chain(bytes).copied().collect())
    }

    /// The big-endian number without leading zeros; empty for the empty set.
    pub fn as_bytes(&self) -> &[u8] {
        trimmed(&self.0)
    }

    /// Whether no bit is set.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether bit `index` is set.
    pub fn contains(&self, index: usize) -> bool {
        self.0.iter().nth_back(index / 8).is_some_and(|byte| byte >> (index % 8) & 1 == 1)
    }

    /// The set bits, lowest first.
    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        let bytes = self.0.iter().rev().enumerate();
        bytes.flat_map(|(index, byte)| byte.view_bits::<Lsb0>().iter_ones().map(move |bit| 8 * index + bit))
    }

    /// Appends the lowest `length` bytes, with leading zeros where the number is shorter.
    pub fn emit(&self, length: usize, out: &mut Vec<u8>) {
        out.resize(out.len() + length.saturating_sub(self.0.len()), 0);
        out.extend_from_slice(&self.0[self.0.len().saturating_sub(length)..]);
    }

    /// Whether `bitstring` has any of this set's bits.
    #[inline]
    #[doc(hidden)]
    pub fn intersects(&self, bitstring: &[u8]) -> bool {
        words(&self.0).zip(words(bitstring)).any(|(mask, word)| mask & word != 0)
    }

    /// Whether `bitstring` has a bit, and none outside this set and `other`.
    #[inline]
    #[doc(hidden)]
    pub fn covers_with(&self, other: &Self, bitstring: &[u8]) -> bool {
        let known = self.endless().zip(other.endless()).map(|(a, b)| a | b);
        words(bitstring).zip(known).all(|(word, known)| word & !known == 0)
            && words(bitstring).any(|word| word != 0)
    }

    /// Writes the bits of a BIER `bitstring` that are in this set to `out`, which is as long, and
    /// tells whether there are any.
    #[inline]
    #[doc(hidden)]
    pub fn and(&self, bitstring: &[u8], out: &mut [u8]) -> bool {
        let mut any = 0;
        for ((out, word), mask) in
            out.as_rchunks_mut().1.iter_mut().rev().zip(words(bitstring)).zip(self.endless())
        {
            *out = (word & mask).to_be_bytes();
            any |= word & mask;
        }
        any != 0
    }

    /// The words, lowest first, and then zeros.
    #[inline]
    fn endless(&self) -> impl Iterator<Item = u64> {
        let mut words = words(&self.0);
        std::iter::repeat_with(move || words.next().unwrap_or(0))
    }
}

/// The words of a big-endian number, lowest first.
#[inline]
fn words(bytes: &[u8]) -> impl Iterator<Item = u64> {
    let partial = |high: &[u8]| high.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    bytes.rchunks(WORD).map(move |word| word.try_into().map_or_else(|_| partial(word), u64::from_be_bytes))
}

fn trimmed(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.iter().take_while(|&&byte| byte == 0).count()..]
}

impl FromIterator<usize> for Bits {
    fn from_iter<I: IntoIterator<Item = usize>>(indices: I) -> Self {
        let mut bytes = Vec::new();
        for index in indices {
            bytes.resize(bytes.len().max(index / 8 + 1), 0);
            bytes[index / 8] |= 1 << (index % 8);
        }
        bytes.reverse();
        Self::from_bytes(&bytes)
    }
}

impl fmt::Display for Bits {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.is_empty() { f.write_str("0") } else { write!(f, "0x{}", hex::encode(self.as_bytes())) }
    }
}

impl fmt::Debug for Bits {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bit_zero_is_the_last_bytes_lowest() {
        let bits: Bits = [0, 9].into_iter().collect();
        assert_eq!(bits.as_bytes(), [0b10, 0b1]);
        assert_eq!(bits, Bits::from_bytes(&[0, 0, 2, 1]));
        assert_eq!(bits.iter().collect::<Vec<_>>(), [0, 9]);
        assert!(bits.contains(9) && !bits.contains(1) && !bits.contains(99));
    }

    #[test]
    fn a_mask_lines_up_with_the_end_of_a_longer_bitstring() {
        let mut out = [0xaa; 16];
        let mask = Bits::from_bytes(&[0x01, 0x18]);
        assert!(mask.and(&(u128::MAX - 0xf0).to_be_bytes(), &mut out));
        assert_eq!(u128::from_be_bytes(out), 0x0108);
    }

    #[test]
    fn a_bitstring_of_any_length_meets_exactly_its_own_bits() {
        for (bit, other) in (0..120).flat_map(|bit| (0..120).map(move |other| (bit, other))) {
            let [a, b] = [bit, other].map(|index| Bits::from_iter([index]));
            assert_eq!(a.intersects(b.as_bytes()), bit == other, "{bit} {other}");
            assert_eq!(a.covers_with(&Bits::default(), b.as_bytes()), bit == other, "{bit} {other}");
        }
    }
}
