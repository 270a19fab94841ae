//! Next hops, looked up here once for each peer. The kernel's own helper for XDP would cost a look-up
//! for each packet, and works only with IP forwarding on.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};

use s1n2_gtpu::xdp::{Hop, MAX_IPV6_PACKET, TTL, address_sum, fold};

use super::maps::to_address;
use crate::host::{Change, Host, Kind, Route};
use crate::locals::Locals;
use crate::{Config, Mode, Side};

/// A peer that packets are sent to.
pub(super) type Receiver = (Side, IpAddr);

const IPV4_HEADER: u32 = 20;
const IPV6_HEADER: u32 = 40;
const UDP: u8 = 17;
/// Varied source ports are the dynamic ones, from here up (RFC 6335).
const DYNAMIC_PORTS: u16 = 0xc000;

struct Known {
    /// The neighbour that it depends on.
    via: Option<IpAddr>,
    hop: Hop,
}

pub(super) struct Hops {
    pub(super) host: Host,
    pub(super) config: Config,
    pub(super) locals: Locals,
    pub(super) mode: Mode,
    /// The interfaces that have the program, by index and name. Some drivers send no frame without one.
    pub(super) interfaces: Vec<(u32, String)>,
    known: HashMap<Receiver, Known>,
}

/// The same hop with a DSCP.
pub(super) fn marked(hop: Hop, dscp: u8) -> Hop {
    let class = u32::from(dscp << 2);
    if hop.ip_length == IPV4_HEADER {
        Hop { ip_start: hop.ip_start | class << 8, sum: hop.sum + (class << 8), ..hop }
    } else {
        Hop { ip_start: hop.ip_start | (class << 20).to_be(), ..hop }
    }
}

impl Hops {
    pub(super) fn new(host: Host, config: Config, locals: Locals) -> Self {
        Self { host, config, locals, mode: Mode::Socket, interfaces: Vec::new(), known: HashMap::new() }
    }

    pub(super) fn get(&mut self, receiver: Receiver) -> Hop {
        if !self.known.contains_key(&receiver) {
            self.refresh(receiver);
        }
        self.known[&receiver].hop
    }

    /// The peers whose next hop these changes may alter.
    pub(super) fn affected(&self, changes: &[Change]) -> Vec<Receiver> {
        let touches = |known: &Known, change: &Change| match *change {
            Change::Neighbour(neighbour) => known.via == Some(neighbour),
            Change::Anything => true,
        };
        let known =
            self.known.iter().filter(|(_, known)| changes.iter().any(|change| touches(known, change)));
        known.map(|(&receiver, _)| receiver).collect()
    }

    pub(super) fn keep_only(&mut self, used: &HashSet<Receiver>) {
        self.known.retain(|receiver, _| used.contains(receiver));
    }

    /// Asks the kernel, and returns the hop if it has changed.
    pub(super) fn refresh(&mut self, receiver: Receiver) -> Option<Hop> {
        let (side, peer) = receiver;
        let source = self.locals.source(side, peer);
        let route = source.and_then(|source| self.host.route(source.ip(), peer).ok());
        let ready = source
            .zip(route)
            .and_then(|(source, route)| self.build(source, self.config.peer(side, peer), &route));
        let hop = ready.unwrap_or(Hop { destination: to_address(peer), ..Hop::default() });
        let old = self.known.insert(receiver, Known { via: route.map(|route| route.next_hop), hop });
        old.is_none_or(|old| old.hop != hop).then_some(hop)
    }

    /// `None` if XDP cannot send there now.
    fn build(&mut self, source: SocketAddr, peer: SocketAddr, route: &Route) -> Option<Hop> {
        let link = self.host.link(route.interface).ok().filter(|link| link.running)?;
        let (own, mtu) = (link.hardware, route.mtu.map_or(link.mtu, |mtu| mtu.min(link.mtu)));
        let native = self.mode == Mode::Native;
        let (link, tags) = if native { self.host.trunk(link).ok()? } else { (link, Vec::new()) };
        let deaf_peer = native
            && link.kind == Kind::Veth
            && self.host.features(link.index).is_some_and(|can| !can.sends_frames);
        let attached = self.interfaces.iter().any(|&(index, _)| index == link.index);
        if !attached || deaf_peer || tags.len() > 2 || self.host.has_ipsec_policy(peer.ip()) {
            return None;
        }

        let ethernet = [&self.host.neighbour(route)?[..], &own, tags.as_flattened()].concat();
        Some(Hop { interface: link.index, ..self.headers(ethernet, source, peer, mtu) })
    }

    /// `ethernet` is the header up to its last type field.
    fn headers(&self, mut ethernet: Vec<u8>, source: SocketAddr, peer: SocketAddr, mtu: u32) -> Hop {
        ethernet.extend(if peer.is_ipv4() { [0x08, 0x00] } else { [0x86, 0xdd] });
        let link_length = ethernet.len() as u32;
        ethernet.resize(24, 0);
        let (port, spread) = if self.config.spread_source_ports {
            (DYNAMIC_PORTS, !DYNAMIC_PORTS)
        } else {
            (source.port(), 0)
        };
        let (source, destination) = (to_address(source.ip()), to_address(peer.ip()));
        let (ip_length, ip_start, constants, mtu) = if peer.is_ipv4() {
            (IPV4_HEADER, 0x45, 0x45 + u64::from(TTL), mtu)
        } else {
            (IPV6_HEADER, 0x60, 0, mtu.min(MAX_IPV6_PACKET as u32 - 1))
        };
        Hop {
            interface: 0,
            mtu,
            link: std::array::from_fn(|word| u64::from_le_bytes(ethernet.as_chunks().0[word])),
            source,
            destination,
            ip_start,
            sum: fold(address_sum(source) + address_sum(destination) + (u64::from(UDP) << 8) + constants)
                .into(),
            ports: u32::from(port.to_be()) | u32::from(peer.port().to_be()) << 16,
            spread: spread.to_be().into(),
            link_length,
            ip_length,
        }
    }
}

#[cfg(test)]
mod tests {
    use etherparse::{PacketBuilder, SlicedPacket, TransportSlice};
    use s1n2_gtpu::{Endpoint, PORT, Packet, Teid, Tunnel};

    use super::*;
    use crate::xdp::program::Program;

    /// Not every kernel that runs the tests can make a VLAN interface, so the next hop is made up.
    #[test]
    fn the_program_writes_one_and_two_vlan_tags() {
        if !s1n2_testkit::root() {
            return;
        }
        let (own, enb) = ([192, 0, 2, 1], [192, 0, 2, 2]);
        let config = Config::new(vec![own.into()], Vec::new());
        let locals = Locals::of(&config).unwrap();
        let (mut program, mut maps) = Program::load(&config).unwrap();
        maps.mirror.set_locals(&locals);
        let mut hops = Hops::new(Host::open().unwrap(), config, locals);
        let datagram = Packet::data(Teid(1), None, b"payload").to_vec();
        let mut frame = Vec::new();
        PacketBuilder::ethernet2([2; 6], [4; 6])
            .ipv4(enb, own, 64)
            .udp(PORT, PORT)
            .write(&mut frame, &datagram)
            .unwrap();

        let tags = [0x88, 0xa8, 0, 200, 0x81, 0x00, 0, 100];
        let cases = [(&tags[4..], "192.0.2.3"), (&tags[..], "192.0.2.4"), (&tags[..], "2001:db8::5")];
        for (tags, address) in cases {
            let peer = SocketAddr::new(address.parse().unwrap(), PORT);
            let ethernet = [&[6; 12], tags].concat();
            let hop = Hop { interface: 1, ..hops.headers(ethernet.clone(), peer, peer, 1500) };
            hops.known.insert((Side::S1, peer.ip()), Known { via: None, hop });
            let route = s1n2_gtpu::Route { to: Endpoint { address: peer.ip(), teid: Teid(1) }, dscp: 0 };
            maps.mirror.set(Teid(1), &Tunnel::Relay { from: enb.into(), route }, &mut hops);

            let sent = program.run(&frame);
            assert!(sent.starts_with(&ethernet));
            let Some(TransportSlice::Udp(udp)) = SlicedPacket::from_ethernet(&sent).unwrap().transport else {
                panic!("not UDP")
            };
            assert_eq!(udp.payload(), datagram);
        }
    }
}
