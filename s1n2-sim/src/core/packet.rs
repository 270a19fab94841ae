//! The user's IP packets: as much of them as the UPF reads and writes.

use std::net::{IpAddr, Ipv6Addr};

const ICMP: u8 = 1;
const ICMPV6: u8 = 58;
const ROUTER: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

pub(super) struct Packet<'a> {
    pub(super) source: IpAddr,
    pub(super) destination: IpAddr,
    pub(super) protocol: u8,
    payload: &'a [u8],
}

/// The ICMP messages that the UPF knows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Icmp {
    EchoRequest,
    EchoReply,
    RouterSolicitation,
}

/// RFC 1071. A checksum that is right makes this zero.
fn checksum(octets: &[u8], start: u64) -> u16 {
    let words = octets.chunks(2).map(|pair| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0)));
    let mut sum = start + words.sum::<u64>();
    while sum > 0xffff {
        sum = (sum >> 16) + (sum & 0xffff);
    }
    !(sum as u16)
}

/// The sum of the pseudo-header, which only ICMPv6 has (RFC 4443 2.3).
fn pseudo_header(source: IpAddr, destination: IpAddr, length: usize) -> u64 {
    let (IpAddr::V6(source), IpAddr::V6(destination)) = (source, destination) else { return 0 };
    let words = source.segments().into_iter().chain(destination.segments());
    words.map(u64::from).sum::<u64>() + length as u64 + u64::from(ICMPV6)
}

impl<'a> Packet<'a> {
    /// A packet whose length is the one in its header.
    pub(super) fn parse(octets: &'a [u8]) -> Option<Self> {
        let word = |at: usize| Some(usize::from(u16::from_be_bytes(*octets.get(at..)?.first_chunk()?)));
        match octets.first()? >> 4 {
            4 => {
                let (header, payload) = octets.split_at_checked(usize::from(octets[0] & 0x0f) * 4)?;
                let address = |at: usize| Some(IpAddr::from(*header.get(at..)?.first_chunk::<4>()?));
                let packet =
                    Self { source: address(12)?, destination: address(16)?, protocol: header[9], payload };
                (word(2)? == octets.len() && checksum(header, 0) == 0).then_some(packet)
            }
            6 => {
                let (header, payload) = octets.split_at_checked(40)?;
                let address = |at: usize| Some(IpAddr::from(*header[at..].first_chunk::<16>()?));
                let packet =
                    Self { source: address(8)?, destination: address(24)?, protocol: header[6], payload };
                (word(4)? == payload.len()).then_some(packet)
            }
            _ => None,
        }
    }

    /// The source port (0) or the destination port (1) of TCP or UDP.
    pub(super) fn port(&self, which: usize) -> Option<u16> {
        let octets = self.payload.get(2 * which..)?.first_chunk()?;
        matches!(self.protocol, 6 | 17).then(|| u16::from_be_bytes(*octets))
    }

    /// What it is, if it is a known ICMP message with a right checksum.
    pub(super) fn icmp(&self) -> Option<Icmp> {
        let kind = match (self.protocol, self.payload.first_chunk::<8>()?[0]) {
            (ICMP, 8) | (ICMPV6, 128) => Icmp::EchoRequest,
            (ICMP, 0) | (ICMPV6, 129) => Icmp::EchoReply,
            (ICMPV6, 133) => Icmp::RouterSolicitation,
            _ => return None,
        };
        let start = pseudo_header(self.source, self.destination, self.payload.len());
        (checksum(self.payload, start) == 0).then_some(kind)
    }

    pub(super) fn echo_reply(&self) -> Vec<u8> {
        let kind = if self.source.is_ipv4() { 0 } else { 129 };
        icmp(self.destination, self.source, kind, &self.payload[4..])
    }
}

/// An ICMP packet, or an ICMPv6 one, between two addresses of one family.
fn icmp(source: IpAddr, destination: IpAddr, kind: u8, body: &[u8]) -> Vec<u8> {
    let mut message = [&[kind, 0, 0, 0], body].concat();
    let sum = checksum(&message, pseudo_header(source, destination, message.len()));
    message[2..4].copy_from_slice(&sum.to_be_bytes());
    let mut packet = if source.is_ipv4() {
        let [high, low] = (20 + message.len() as u16).to_be_bytes();
        vec![0x45, 0, high, low, 0, 0, 0x40, 0, 64, ICMP, 0, 0]
    } else {
        let [high, low] = (message.len() as u16).to_be_bytes();
        vec![0x60, 0, 0, 0, high, low, ICMPV6, 255]
    };
    packet.extend(octets(source).into_iter().chain(octets(destination)));
    if source.is_ipv4() {
        let sum = checksum(&packet, 0);
        packet[10..12].copy_from_slice(&sum.to_be_bytes());
    }
    packet.extend(message);
    packet
}

pub(super) fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

pub(super) fn echo_request(source: IpAddr, destination: IpAddr, sequence: u16, size: u16) -> Vec<u8> {
    let identifier_and_sequence = [0x5c, 0x0e].into_iter().chain(sequence.to_be_bytes());
    let body: Vec<u8> = identifier_and_sequence.chain((0..size).map(|at| at as u8)).collect();
    icmp(source, destination, if source.is_ipv4() { 8 } else { 128 }, &body)
}

/// Offers the /64 of an address for autoconfiguration (RFC 4861 4.2, TS 29.561 10.2.2).
pub(super) fn router_advertisement(address: Ipv6Addr) -> Vec<u8> {
    let lifetimes = [64, 0, 0xff, 0xff, 0, 0, 0, 0, 0, 0, 0, 0];
    let option = [3, 4, 64, 0x40, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0];
    let body = [&lifetimes[..], &option, &address.octets()[..8], &[0; 8]].concat();
    icmp(ROUTER.into(), ALL_NODES.into(), 134, &body)
}
