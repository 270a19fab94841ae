//! Where identifiers come from.

use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha12Rng;

/// What a number is drawn for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Draw {
    /// An MME UE S1AP ID. Used as it is, unless it is taken.
    MmeUeId,
    /// A RAN UE NGAP ID. Used as it is, unless it is taken.
    RanUeId,
    /// An M-TMSI. Used as it is, unless it is taken.
    MTmsi,
    /// A TEID, of which the high bits are used.
    Teid,
    /// The choice among AMFs.
    Amf,
}

/// A source of numbers. A replay supplies those of its recording.
pub trait Random: Send {
    /// The next number. It must not repeat itself for ever.
    fn draw(&mut self, purpose: Draw) -> u32;
}

/// A cryptographic generator: unpredictable if its seed is, and repeatable from that seed.
pub struct Seeded(ChaCha12Rng);

impl Seeded {
    /// A generator with this seed.
    pub fn new(seed: [u8; 32]) -> Self {
        Self(ChaCha12Rng::from_seed(seed))
    }
}

impl Random for Seeded {
    fn draw(&mut self, _: Draw) -> u32 {
        self.0.next_u32()
    }
}
