//! A strict 5G core without I/O: AMFs, an SMF and a UPF (TS 38.413, TS 24.501, TS 33.501).
//!
//! Feed a [`Core`] each [`Input`] or [`Command`] with the time; then drain [`Core::poll_output`], and call
//! [`Core::handle_timeout`] at [`Core::poll_timeout`]. Whatever the RAN node or the UE does against the
//! standard comes out as an [`Output::Violation`].
#![allow(unused_variables, clippy::todo)]

mod command;
mod config;
mod io;
mod status;
mod subscribers;

use s1n2_keys::Imsi;
use s1n2_proto::Time;

pub use command::{Command, Filter, Flow, Rates, Refusal};
pub use config::{AmfConfig, Carrier, Config, Dnn, SessionType};
pub use io::{Association, Event, Input, Output, Violation};
pub use status::{Counts, SessionStatus, UeStatus};
pub use subscribers::{K, OPC, home_key, imsi};

/// The whole core.
pub struct Core {}

impl Core {
    /// A core with no RAN node and no registered UE.
    pub fn new(config: Config) -> Self {
        todo!()
    }
    /// Handles one input.
    pub fn handle(&mut self, now: Time, input: Input<'_>) {
        todo!()
    }
    /// Starts something from the core's side, or says why it cannot start now.
    pub fn command(&mut self, now: Time, command: Command) -> Result<(), String> {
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
    /// When [`Core::handle_timeout`] is next due.
    pub fn poll_timeout(&self) -> Option<Time> {
        todo!()
    }
    /// The settings. A change applies to the procedures that start after it.
    pub fn config_mut(&mut self) -> &mut Config {
        todo!()
    }
    /// How many there are of each thing.
    pub fn counts(&self) -> Counts {
        todo!()
    }
    /// A registered UE.
    pub fn ue(&self, imsi: Imsi) -> Option<UeStatus> {
        todo!()
    }
}
