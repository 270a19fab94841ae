//! For the fuzz targets, and for tests that alter a recording. Not a stable interface.

use oxirush_ngap::ngap::NGAPPDU;
use oxirush_s1ap::s1ap::S1APPDU;

use crate::follow::pdu::unpadded;
use crate::follow::{Follower, Seen};
use crate::{Packet, Protocol, Sims};

/// Listens to a link with the test SIM's keys, so that it can put other NAS messages under valid protection.
pub struct Forger {
    follower: Follower,
    last: Option<Seen>,
}

impl Default for Forger {
    fn default() -> Self {
        Self { follower: Follower::new(Sims::test()), last: None }
    }
}

impl Forger {
    /// Takes the next PDU, and returns its first NAS message without protection, if it has one.
    pub fn listen(&mut self, packet: &Packet<'_>) -> Option<&[u8]> {
        let seen = self.last.insert(self.follower.follow(packet));
        Some(&seen.nas.first()?.plain.as_ref()?.0)
    }

    /// The PDU that was last heard, with `plain` in place of that message and protected as it was.
    pub fn forge(&mut self, packet: &Packet<'_>, plain: &[u8]) -> Option<Vec<u8>> {
        let seen = self.last.as_ref()?;
        let old = &seen.nas.first()?.wire;
        let new = self.follower.protect_as(seen, packet.protocol, old, plain)?;
        let quoted = |octets: &[u8]| format!("\"{}\"", hex::encode(octets));
        let edit = |tree: String| tree.replacen(&quoted(old), &quoted(&new), 1).parse().ok();
        let pdu = unpadded(packet.bytes);
        if packet.protocol == Protocol::S1ap {
            let tree = edit(S1APPDU::decode_borrowed(pdu).ok()?.to_tree().to_string())?;
            S1APPDU::from_tree(&tree).ok()?.encode().ok()
        } else {
            let tree = edit(NGAPPDU::decode_borrowed(pdu).ok()?.to_tree().to_string())?;
            NGAPPDU::from_tree(&tree).ok()?.encode().ok()
        }
    }
}

/// Whether a PDU is one, as far as its list of IEs.
pub fn decodes(protocol: Protocol, pdu: &[u8]) -> bool {
    match protocol {
        Protocol::S1ap => S1APPDU::decode_borrowed(pdu).is_ok_and(|pdu| pdu.protocol_ies().is_ok()),
        _ => NGAPPDU::decode_borrowed(pdu).is_ok_and(|pdu| pdu.protocol_ies().is_ok()),
    }
}
