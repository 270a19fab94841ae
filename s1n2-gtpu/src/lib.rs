//! The GTP-U header, the rewrite decision and the map layouts, shared by XDP and the socket path.
#![no_std]

mod tunnel;

pub use tunnel::{Endpoint, MAX_FLOWS, Route, Teid, Tunnel};
