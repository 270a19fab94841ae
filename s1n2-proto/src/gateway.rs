//! The state machine's interface.
#![allow(unused_variables, clippy::todo)]

use s1n2_gtpu::{Teid, Tunnel};
use s1n2_keys::Imsi;

use crate::{Config, Counts, EnbStatus, Input, Output, PhoneStatus, Random, Time};

/// Why a stored record was not taken.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct RestoreError(String);

/// The whole control plane.
pub struct Gateway {}

impl Gateway {
    /// A gateway with no peer yet. The error names a setting that cannot work.
    pub fn new(config: Config, random: Box<dyn Random>) -> Result<Self, String> {
        todo!()
    }
    /// Changes the settings in place, or names one that cannot change or work and changes nothing.
    pub fn reconfigure(&mut self, now: Time, config: Config) -> Result<(), String> {
        todo!()
    }
    /// Handles one input.
    pub fn handle(&mut self, now: Time, input: Input<'_>) {
        todo!()
    }
    /// Handles every timer that is due.
    pub fn handle_timeout(&mut self, now: Time) {
        todo!()
    }
    /// The next thing to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        todo!()
    }
    /// When [`Gateway::handle_timeout`] is next due.
    pub fn poll_timeout(&self) -> Option<Time> {
        todo!()
    }
    /// Takes back a phone from its last [`Output::Store`], as idle. Call it before any input.
    pub fn restore(&mut self, now: Time, record: &[u8]) -> Result<(), RestoreError> {
        todo!()
    }
    /// Takes over a tunnel that an earlier process left in the user plane. It is removed when its
    /// eNB sets up S1 again, or after a minute. Call it before any input.
    pub fn adopt_tunnel(&mut self, now: Time, teid: Teid, tunnel: &Tunnel) {
        todo!()
    }
    /// Whether message events carry deciphered NAS.
    pub fn set_tracing(&mut self, on: bool) {
        todo!()
    }
    /// How many there are of each thing.
    pub fn counts(&self) -> Counts {
        todo!()
    }
    /// The eNBs that have set up S1.
    pub fn enbs(&self) -> Vec<EnbStatus> {
        todo!()
    }
    /// Up to `limit` phones, in no particular order.
    pub fn phones(&self, limit: usize) -> Vec<PhoneStatus> {
        todo!()
    }
    /// One phone.
    pub fn phone(&self, imsi: Imsi) -> Option<PhoneStatus> {
        todo!()
    }
}
