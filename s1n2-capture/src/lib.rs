//! Reads, writes, draws and replays S1, N2 and GTP-U captures.
//!
//! A [`Reader`] turns a file into [`Packet`]s and a [`Writer`] does the reverse. A [`Chart`] draws them.

mod bounded;
mod chart;
#[allow(dead_code)]
mod follow;
mod inspect;
#[allow(dead_code)]
mod packet;
mod read;
mod sims;
mod write;

pub use chart::Chart;
pub use inspect::{Summary, inspect};
pub use packet::{Packet, Protocol};
pub use read::{Item, ReadError, Reader};
pub use sims::Sims;
pub use write::Writer;
