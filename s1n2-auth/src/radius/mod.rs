//! RADIUS (RFC 2865, 2866, 3579): the listeners for authentication and for accounting.

mod access;
mod accounting;
mod duplicates;
mod listener;
pub(crate) mod packet;
mod socket;

pub(crate) use listener::{Handler, Listener};
