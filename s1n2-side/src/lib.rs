//! OAP and MISAUTH, servers and clients.
//!
//! Each end of each protocol is a state machine without I/O: octets and the time go in; octets,
//! events and the next deadline come out. A thin driver joins it to a socket.

pub mod misauth;
pub mod oap;
mod setting;
