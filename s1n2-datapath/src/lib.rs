//! The user plane: loads the XDP program, programs its maps and runs the socket path.
//!
//! The socket path is complete, and holds every tunnel. XDP has a copy of the tunnels, forwards what it
//! can, and lets the rest go up to the sockets.

mod config;
mod datapath;
pub mod host;
mod locals;
mod report;
mod socket;
mod xdp;

pub use config::{Config, Leg, Mode, Side};
pub use datapath::{Datapath, predict, unload};
pub use report::{Counters, Error, Event, Forwarded, Sample, Status};
pub use s1n2_gtpu::xdp::Traffic;
