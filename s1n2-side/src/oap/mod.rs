//! The Osmocom Authentication Protocol, over IPA and TCP.

mod client;
mod config;
mod connection;
mod dial;
pub(crate) mod fuzz;
mod ipa;
mod message;
mod registrations;
mod report;
mod serve;
mod sqn;
#[cfg(test)]
mod tests;

pub use client::{ClientSettings, Failure, Registered};
pub use config::{Channel, ClientId, Config, Hex};
pub use dial::{Session, register};
pub use message::Cause;
pub use oxirush_security::milenage::Sqn;
pub use registrations::{Registration, registrations};
pub use serve::start;
pub use sqn::Counters;
