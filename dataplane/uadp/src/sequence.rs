//! The order of 16-bit sequence numbers (Part 14, 7.2.3).

const LOWER_BOUND: u16 = 16_384;
const UPPER_BOUND: u16 = 49_152;

/// How a received sequence number stands to the last one processed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum SequenceOrder {
    /// To be processed.
    Newer {
        /// How many numbers lie between the two.
        skipped: u16,
    },
    /// The same number again.
    Duplicate,
    /// Overtaken by a later message.
    Older,
    /// Too far off to tell, as after a restart of the publisher.
    Invalid,
}

/// Orders `received` against `last`, allowing for roll-over.
#[inline]
pub const fn sequence_order(last: u16, received: u16) -> SequenceOrder {
    match received.wrapping_sub(1).wrapping_sub(last) {
        skipped @ ..LOWER_BOUND => SequenceOrder::Newer { skipped },
        LOWER_BOUND..=UPPER_BOUND => SequenceOrder::Invalid,
        u16::MAX => SequenceOrder::Duplicate,
        _ => SequenceOrder::Older,
    }
}

#[cfg(test)]
mod tests {
    use super::{SequenceOrder::*, *};

    #[test]
    fn bounds_hold_on_both_sides_of_roll_over() {
        for last in [0_u16, 30_000, u16::MAX] {
            let ahead = |by| sequence_order(last, last.wrapping_add(by));
            assert_eq!(ahead(0), Duplicate);
            assert_eq!(ahead(1), Newer { skipped: 0 });
            assert_eq!(ahead(16_384), Newer { skipped: 16_383 });
            assert_eq!(ahead(16_385), Invalid);
            assert_eq!(ahead(49_153), Invalid);
            assert_eq!(ahead(49_154), Older);
            assert_eq!(ahead(u16::MAX), Older);
        }
    }
}
