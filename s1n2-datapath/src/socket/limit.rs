//! The limit on answers that anyone can ask for, so that we cannot be made to flood a third party.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// Sources share this many allowances, by a secret hash. So memory and the total rate are bounded, and
/// one source cannot use up what is meant for the others.
const SHARES: usize = 64;
/// 100 answers a second in each share.
const COST: Duration = Duration::from_millis(10);
/// And as many at once.
const BURST: Duration = Duration::from_secs(1);

pub(super) struct Limiter {
    hash: RandomState,
    /// When each share has paid for the answers that it got.
    paid: [Instant; SHARES],
}

impl Limiter {
    pub(super) fn new(now: Instant) -> Self {
        Self { hash: RandomState::new(), paid: [now; SHARES] }
    }

    pub(super) fn allows(&mut self, now: Instant, source: IpAddr) -> bool {
        let paid = &mut self.paid[self.hash.hash_one(source) as usize % SHARES];
        let allowed = *paid < now + BURST;
        if allowed {
            *paid = now.max(*paid) + COST;
        }
        allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_one_burst_and_then_the_steady_rate() {
        let start = Instant::now();
        let mut limiter = Limiter::new(start);
        let mut flood = |now| (0..1000).filter(|_| limiter.allows(now, [192, 0, 2, 1].into())).count();
        assert_eq!(flood(start), 100);
        assert_eq!(flood(start + Duration::from_millis(200)), 20);
        assert_eq!(flood(start + Duration::from_secs(3600)), 100);
    }
}
