//! What a capture holds, above its transport.

use std::net::SocketAddr;
use std::time::Duration;

use s1n2_gtpu::{Message, Teid};

/// What a [`Packet`] carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Protocol {
    /// S1AP, over SCTP.
    S1ap,
    /// NGAP, over SCTP.
    Ngap,
    /// GTP-U, over UDP.
    Gtpu,
}

impl Protocol {
    /// The registered port.
    pub(crate) const fn port(self) -> u16 {
        match self {
            Self::S1ap => 36412,
            Self::Ngap => 38412,
            Self::Gtpu => 2152,
        }
    }

    /// The SCTP payload protocol identifier (TS 36.412 7, TS 38.412 7).
    pub(crate) const fn ppid(self) -> Option<u32> {
        match self {
            Self::S1ap => Some(18),
            Self::Ngap => Some(60),
            Self::Gtpu => None,
        }
    }

    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::S1ap => "S1AP",
            Self::Ngap => "NGAP",
            Self::Gtpu => "GTP-U",
        }
    }
}

/// One whole S1AP or NGAP PDU, or one GTP-U packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    /// When it passed, since the Unix epoch.
    pub time: Duration,
    /// The sender.
    pub from: SocketAddr,
    /// The receiver.
    pub to: SocketAddr,
    /// What it is.
    pub protocol: Protocol,
    /// The SCTP stream; 0 for GTP-U.
    pub stream: u16,
    /// The PDU, or the UDP payload.
    pub bytes: &'a [u8],
}

/// A [`Packet`] that owns its octets, and knows where it was read.
#[derive(Clone, Debug)]
pub(crate) struct Stored {
    /// The frame that completed it, counted from 1 as Wireshark does.
    pub(crate) frame: u64,
    pub(crate) head: Packet<'static>,
    pub(crate) bytes: Vec<u8>,
}

impl Stored {
    pub(crate) fn new(frame: u64, packet: &Packet<'_>) -> Self {
        Self { frame, head: Packet { bytes: &[], ..*packet }, bytes: packet.bytes.to_vec() }
    }

    pub(crate) fn packet(&self) -> Packet<'_> {
        Packet { bytes: &self.bytes, ..self.head }
    }
}

/// The type and the TEID of a GTP-U packet. Its length is not checked: captures often keep only the start.
pub(crate) fn gtpu_header(datagram: &[u8]) -> Option<(Message, Teid)> {
    let &[0x30..=0x3f, message, _, _, a, b, c, d] = datagram.first_chunk()? else { return None };
    Some((Message(message), Teid(u32::from_be_bytes([a, b, c, d]))))
}

/// SCTP chunk types and DATA flags (RFC 9260 3.2, 3.3.1).
pub(crate) mod chunk {
    pub(crate) const DATA: u8 = 0;
    pub(crate) const INIT_ACK: u8 = 2;
    pub(crate) const ABORT: u8 = 6;
    pub(crate) const SHUTDOWN: u8 = 7;
    pub(crate) const I_DATA: u8 = 64;
    pub(crate) const FIRST: u8 = 2;
    pub(crate) const LAST: u8 = 1;
}
