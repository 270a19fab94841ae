//! Strict eNBs and phones without I/O (TS 36.413, TS 24.301, TS 33.401).
#![allow(unused_variables, dead_code, missing_docs, clippy::todo)]

mod command;
mod config;
mod io;
mod status;

use std::sync::Arc;

use s1n2_keys::Imsi;
use s1n2_proto::Time;

pub use command::{Command, Handover};
pub use config::{EnbConfig, EnbKind, PdnType, Profile};
pub use io::{Enb, Event, Input, Output, Phone, Rule, Subject, Violation};
pub use status::{BearerStatus, ConnectionStatus, Counts, EnbStatus, Erab, Pdn, PhoneStatus, SecurityStatus};

#[derive(Default)]
pub struct Ran {}

impl Ran {
    /// Adds an eNB, which starts to connect.
    pub fn add_enb(&mut self, config: EnbConfig) -> Enb {
        todo!()
    }
    /// Adds a phone that camps on `enb`, and stays off until [`Command::Attach`].
    pub fn add_phone(&mut self, imsi: Imsi, profile: impl Into<Arc<Profile>>, enb: Enb) -> Phone {
        todo!()
    }
    pub fn handle(&mut self, now: Time, input: Input<'_>) {
        todo!()
    }
    pub fn command(&mut self, now: Time, command: Command) -> Result<(), String> {
        todo!()
    }
    pub fn handle_timeout(&mut self, now: Time) {
        todo!()
    }
    pub fn poll_output(&mut self) -> Option<Output> {
        todo!()
    }
    pub fn poll_timeout(&self) -> Option<Time> {
        todo!()
    }
    pub fn counts(&self) -> Counts {
        todo!()
    }
    pub fn enb(&self, enb: Enb) -> EnbStatus {
        todo!()
    }
    pub fn enb_at(&self, address: std::net::IpAddr) -> Option<Enb> {
        todo!()
    }
    pub fn enb_config(&self, enb: Enb) -> &EnbConfig {
        todo!()
    }
    pub fn enb_config_mut(&mut self, enb: Enb) -> &mut EnbConfig {
        todo!()
    }
    pub fn phone(&self, phone: Phone) -> PhoneStatus {
        todo!()
    }
    pub fn profile_mut(&mut self, phone: Phone) -> &mut Profile {
        todo!()
    }
}

impl Profile {
    /// Takes a captured NAS request (plain, or protected but unciphered) as the form of its own of that type.
    pub fn add_template(&mut self, nas: &[u8]) -> Result<(), String> {
        todo!()
    }
}

impl EnbConfig {
    /// The eNB that sent this S1 Setup Request.
    pub fn from_setup_request(pdu: &[u8], address: std::net::IpAddr) -> Result<Self, String> {
        todo!()
    }
}
