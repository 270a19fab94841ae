//! OAP and MISAUTH, servers and clients.
//!
//! Each end of each protocol is a state machine without I/O: octets and the time go in; octets,
//! events and the next deadline come out. A thin driver joins it to a socket.

pub mod misauth;
pub mod oap;
mod operator;
mod setting;

/// The parsers and state machines under arbitrary input. Each panics when a rule is broken.
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::misauth::fuzz::{exercise as misauth, seeds as misauth_seeds};
    pub use crate::oap::fuzz::{exercise as oap, seeds as oap_seeds};
}

/// Locks a mutex. What ours guard stays usable whatever happened to an earlier holder.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// A fixed seed, so that a property test that passes once passes always.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
