//! The messages that manage paths and tunnels (TS 29.281 7).

use alloc::vec::Vec;
use core::net::IpAddr;

use crate::header::understood;
use crate::{Endpoint, Message, Packet, Teid};

// Information elements (TS 29.281 8.1). From 128 up, each carries its length.
const RECOVERY: u8 = 14;
const TEID_DATA: u8 = 16;
const PEER_ADDRESS: u8 = 133;
const EXTENSION_TYPES: u8 = 141;

/// These always carry a sequence number and no TEID (TS 29.281 5.1).
fn message(message: Message, sequence: u16, payload: &[u8]) -> Vec<u8> {
    Packet { message, teid: Teid(0), sequence: Some(sequence), container: None, payload }.to_vec()
}

/// An Echo Request.
pub fn echo_request(sequence: u16) -> Vec<u8> {
    message(Message::ECHO_REQUEST, sequence, &[])
}

/// The answer to the Echo Request with this sequence number. The restart counter of GTP-U is always zero.
pub fn echo_response(sequence: u16) -> Vec<u8> {
    message(Message::ECHO_RESPONSE, sequence, &[RECOVERY, 0])
}

/// An Error Indication: a packet came to this address of the sender, with this TEID that it does not know.
pub fn error_indication(unknown: Endpoint) -> Vec<u8> {
    let address = match &unknown.address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    let teid = unknown.teid.0.to_be_bytes();
    let elements = [&[TEID_DATA][..], &teid, &[PEER_ADDRESS, 0, address.len() as u8], &address].concat();
    message(Message::ERROR_INDICATION, 0, &elements)
}

/// A Supported Extension Headers Notification.
pub fn supported_extensions() -> Vec<u8> {
    let types: Vec<u8> = (0..=u8::MAX).filter(|&extension| understood(extension)).collect();
    message(Message::SUPPORTED_EXTENSIONS, 0, &[&[EXTENSION_TYPES, types.len() as u8][..], &types].concat())
}

/// An End Marker.
pub fn end_marker(teid: Teid) -> Vec<u8> {
    Packet { message: Message::END_MARKER, ..Packet::data(teid, None, &[]) }.to_vec()
}

impl Packet<'_> {
    /// If this is a well-formed Error Indication, the tunnel end that its sender does not know.
    pub fn unknown_endpoint(&self) -> Option<Endpoint> {
        if self.message != Message::ERROR_INDICATION {
            return None;
        }
        // Elements come in ascending order of type, so only Recovery can stand before these two.
        let elements = if let [RECOVERY, _, rest @ ..] = self.payload { rest } else { self.payload };
        let (teid, rest) = elements.strip_prefix(&[TEID_DATA])?.split_first_chunk()?;
        let address = match rest {
            [PEER_ADDRESS, 0, 4, address @ ..] => IpAddr::from(*address.first_chunk::<4>()?),
            [PEER_ADDRESS, 0, 16, address @ ..] => IpAddr::from(*address.first_chunk::<16>()?),
            _ => return None,
        };
        Some(Endpoint { address, teid: Teid(u32::from_be_bytes(*teid)) })
    }
}
