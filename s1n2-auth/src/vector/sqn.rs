//! Which sequence number comes next (TS 33.102 annex C).

use crate::config::Ind;

const IND_BITS: u32 = 5;
/// How far ahead of its own a card accepts an SQN (TS 33.102 C.2.1).
const DELTA: u64 = 1 << 28;

/// 48 bits: SEQ, then IND.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sqn(u64);

#[derive(Debug, PartialEq, Eq)]
pub(super) enum SqnError {
    Overflow,
    OutOfRange,
}

#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub(super) ind: Option<Ind>,
    pub(super) strict: bool,
}

impl Sqn {
    pub(super) fn new([a, b, c, d, e, f]: [u8; 6]) -> Self {
        Self(u64::from_be_bytes([0, 0, a, b, c, d, e, f]))
    }

    pub(super) fn octets(self) -> [u8; 6] {
        let [_, _, octets @ ..] = self.0.to_be_bytes();
        octets
    }
}

impl std::fmt::Display for Sqn {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:012x}", self.0)
    }
}

impl Rules {
    /// `card` is the SQN in a verified AUTS.
    pub(super) fn next(self, Sqn(stored): Sqn, card: Option<Sqn>) -> Result<Sqn, SqnError> {
        let last = match card {
            None => stored,
            Some(Sqn(card)) if card > stored && card <= stored + DELTA => card,
            Some(_) if self.strict => return Err(SqnError::OutOfRange),
            // The card will accept what comes next anyway, so there is no reason to go back.
            Some(Sqn(card)) if card <= stored && stored <= card + DELTA => stored,
            Some(Sqn(card)) => card,
        };
        let ind = self.ind.map_or(last % (1 << IND_BITS), |ind| ind.0.into());
        let next = ((last >> IND_BITS) + 1) << IND_BITS | ind;
        if next < 1 << 48 { Ok(Sqn(next)) } else { Err(SqnError::Overflow) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HE: u64 = (1 << 30) + 3;

    #[test]
    fn each_edge_of_resynchronisation() {
        for (card, expected, strict_too) in [
            (None, HE + 32, true),
            (Some(HE + 1), HE + 33, true),
            (Some(HE + DELTA), HE + DELTA + 32, true),
            (Some(HE + DELTA + 1), HE + DELTA + 33, false),
            (Some(HE), HE + 32, false),
            (Some(HE - DELTA), HE + 32, false),
            (Some(HE - DELTA - 1), HE - DELTA + 31, false),
        ] {
            let next = |strict| Rules { ind: None, strict }.next(Sqn(HE), card.map(Sqn));
            assert_eq!(next(false), Ok(Sqn(expected)), "{card:?}");
            assert_eq!(next(true), if strict_too { Ok(Sqn(expected)) } else { Err(SqnError::OutOfRange) });
        }
    }

    #[test]
    fn our_ind_is_kept_after_the_card_reports_the_cores() {
        let rules = Rules { ind: Some(Ind(31)), strict: false };
        assert_eq!(rules.next(Sqn(0x40), None), Ok(Sqn(0x7f)));
        assert_eq!(rules.next(Sqn(0x7f), Some(Sqn(0x1001))), Ok(Sqn(0x103f)));
    }

    #[test]
    fn it_never_wraps() {
        let next = |stored| Rules { ind: None, strict: false }.next(Sqn(stored), None);
        assert_eq!(next((1 << 48) - 33), Ok(Sqn((1 << 48) - 1)));
        assert_eq!(next((1 << 48) - 32), Err(SqnError::Overflow));
    }
}
