//! Recording a running gateway. The [`Tap`] copies PDUs on the signalling thread; the rest is done
//! on the watching one.

mod decipher;
mod session;
mod tap;

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use s1n2_capture::Writer;
use serde::{Deserialize, Serialize};
pub(crate) use session::record;
pub(crate) use tap::Tap;

use crate::control::Traced;

/// A PDU or a GTP-U packet on its way to the file.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Packet {
    time: Duration,
    from: SocketAddr,
    to: SocketAddr,
    protocol: Protocol,
    stream: u16,
    #[serde(with = "hex")]
    bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Protocol {
    S1ap,
    Ngap,
    Gtpu,
    /// No packet, but the end of an association.
    Closed,
}

impl Packet {
    pub(crate) fn write(&self, writer: &mut Writer<impl io::Write>, traced: &mut Traced) -> io::Result<()> {
        let Self { time, from, to, stream, .. } = *self;
        let (protocol, count) = match self.protocol {
            Protocol::S1ap => (s1n2_capture::Protocol::S1ap, &mut traced.pdus),
            Protocol::Ngap => (s1n2_capture::Protocol::Ngap, &mut traced.pdus),
            Protocol::Gtpu => (s1n2_capture::Protocol::Gtpu, &mut traced.packets),
            Protocol::Closed => return writer.closed(time, from, to),
        };
        *count += 1;
        writer.packet(&s1n2_capture::Packet { time, from, to, protocol, stream, bytes: &self.bytes })
    }
}
