//! The gateway's user plane, in memory.

use std::collections::BTreeMap;
use std::net::IpAddr;

use s1n2_gtpu::{Endpoint, Message, Packet, Teid, Tunnel, echo_response, error_indication, rewrite};

/// The tunnels that the gateway has set, and what becomes of packets for them.
#[derive(Clone, Debug, Default)]
pub struct UserPlane {
    /// The tunnels, by the gateway's TEID.
    pub tunnels: BTreeMap<Teid, Tunnel>,
    /// Users' packets that were forwarded, ever.
    pub forwarded: u64,
    /// Users' packets that were not, ever.
    pub dropped: u64,
}

/// What becomes of a datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// This datagram goes to this address: the packet rewritten, or an answer to it.
    Send(IpAddr, Vec<u8>),
    /// The sender does not know `remote`, where these tunnels send their packets.
    Refused {
        /// The gateway's tunnels.
        teids: Vec<Teid>,
        /// The end that its owner does not know.
        remote: Endpoint,
    },
    /// Nothing.
    Drop,
}

impl UserPlane {
    /// Takes a datagram that `from` sent to the gateway's address `to`.
    pub fn receive(&mut self, from: IpAddr, to: IpAddr, datagram: &[u8]) -> Verdict {
        let Ok(packet) = Packet::parse(datagram) else { return Verdict::Drop };
        if packet.message == Message::ECHO_REQUEST {
            return Verdict::Send(from, echo_response(packet.sequence.unwrap_or_default()));
        }
        if let Some(remote) = packet.unknown_endpoint().filter(|remote| remote.address == from) {
            let leads_there = |(_, tunnel): &(_, &Tunnel)| tunnel.routes().any(|route| route.to == remote);
            let teids = self.tunnels.iter().filter(leads_there).map(|(&teid, _)| teid).collect();
            return Verdict::Refused { teids, remote };
        }
        let data = packet.message == Message::DATA;
        let forward = self.tunnels.get(&packet.teid).map(|tunnel| rewrite(tunnel, from, datagram));
        if let Some(Ok(forward)) = forward {
            self.forwarded += u64::from(data);
            return Verdict::Send(forward.route.to.address, forward.to_vec());
        }
        self.dropped += u64::from(data);
        match forward {
            None if data => {
                Verdict::Send(from, error_indication(Endpoint { address: to, teid: packet.teid }))
            }
            _ => Verdict::Drop,
        }
    }
}
