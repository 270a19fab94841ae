//! The GTP-U header, the rewrite decision and the map layouts, shared by XDP and the socket path.
//!
//! ```
//! use s1n2_gtpu::{Container, Endpoint, Packet, Route, Teid, Tunnel, rewrite};
//!
//! let (enb, upf) = ([192, 0, 2, 1].into(), [192, 0, 2, 2].into());
//! let route = Route { to: Endpoint { address: upf, teid: Teid(7) }, dscp: 0 };
//! let tunnel = Tunnel::Uplink { from: enb, also_from: None, route, qfi: 1 };
//!
//! let from_enb = Packet::data(Teid(1), None, b"an IP packet").to_vec();
//! let to_upf = rewrite(&tunnel, enb, &from_enb).unwrap().to_vec();
//! assert_eq!(Packet::parse(&to_upf), Ok(Packet::data(Teid(7), Some(Container::Uplink(1)), b"an IP packet")));
//! ```
#![no_std]

#[cfg(feature = "alloc")]
extern crate alloc;

mod header;
mod packet;
mod rewrite;
#[cfg(feature = "alloc")]
mod signalling;
mod tunnel;
#[doc(hidden)]
pub mod xdp;

pub use header::{Container, Malformed, Message};
pub use packet::Packet;
pub use rewrite::{Direction, Forward, Refusal, rewrite};
#[cfg(feature = "alloc")]
pub use signalling::{echo_request, echo_response, end_marker, error_indication, supported_extensions};
pub use tunnel::{Endpoint, MAX_FLOWS, Route, Teid, Tunnel};

/// The registered UDP port of GTP-U.
pub const PORT: u16 = 2152;
