//! Reading the Ethernet, IP and UDP headers.

use s1n2_gtpu::xdp::{Address, Fallback, Settings, address_sum, fold};

use crate::Pass;
use crate::frame::{Frame, Window};

pub(crate) const IPV4_HEADER: usize = 20;
pub(crate) const IPV6_HEADER: usize = 40;
pub(crate) const UDP_HEADER: usize = 8;
pub(crate) const UDP: u8 = 17;
const IPV6_FRAGMENT: u8 = 44;

/// The mark of an IPv4 address in the second half of an [`Address`].
const MAPPED: u32 = 0xffff_0000;

/// An IP packet.
pub(crate) enum Network {
    V4(Frame),
    V6(Frame),
}

/// A whole UDP datagram for one of our addresses.
pub(crate) struct Outer {
    pub(crate) source: Address,
    /// The UDP payload.
    pub(crate) datagram: Frame,
    /// Its length.
    pub(crate) length: usize,
}

#[inline(always)]
pub(crate) fn same(one: Address, other: Address) -> bool {
    one[1] == other[1] && one[0] == other[0]
}

/// Skips the Ethernet header and up to two VLAN tags. The NIC may have taken a tag off already.
#[inline(always)]
pub(crate) fn network(frame: Frame) -> Option<Network> {
    let mut rest = frame.skip(12);
    for _ in 0..3 {
        match u16::from_be(rest.window::<2>()?.get(0)) {
            0x0800 => return Some(Network::V4(rest.skip(2))),
            0x86dd => return Some(Network::V6(rest.skip(2))),
            0x8100 | 0x88a8 => rest = rest.skip(4),
            _ => break,
        }
    }
    None
}

#[inline(always)]
pub(crate) fn ipv4(packet: Frame, settings: &Settings) -> Result<Outer, Pass> {
    const MORE_FRAGMENTS: u16 = 0x2000u16.to_be();
    const FRAGMENT_OFFSET: u16 = 0x1fffu16.to_be();

    let ip = packet.window::<IPV4_HEADER>().ok_or(Pass)?;
    let address = |offset| [0, u64::from(ip.get::<u32>(offset)) << 32 | u64::from(MAPPED)];
    let (version, fragment) = (ip.get::<u8>(0), ip.get::<u16>(6));
    if ip.get::<u8>(9) != UDP || fragment & FRAGMENT_OFFSET != 0 {
        return Err(Pass);
    }
    if version != 0x45 || fragment & MORE_FRAGMENTS != 0 {
        ours(packet.skip(usize::from(version & 0xf) * 4), address(16), settings)?;
        return Err(if version == 0x45 { Fallback::Fragment } else { Fallback::UnusualHeader }.into());
    }
    let length = usize::from(u16::from_be(ip.get(2))).wrapping_sub(IPV4_HEADER);
    udp(packet.skip(IPV4_HEADER), length, address(12), address(16), settings)
}

#[inline(always)]
pub(crate) fn ipv6(packet: Frame, settings: &Settings) -> Result<Outer, Pass> {
    const FRAGMENT_OFFSET: u16 = 0xfff8u16.to_be();

    let ip = packet.window::<IPV6_HEADER>().ok_or(Pass)?;
    let (source, destination): (Address, Address) = ([ip.get(8), ip.get(16)], [ip.get(24), ip.get(32)]);
    // Such a packet must not pass for one between IPv4 addresses.
    let mapped = |[head, tail]: Address| head == 0 && tail as u32 == MAPPED;
    if ip.get::<u8>(0) >> 4 != 6 || mapped(source) || mapped(destination) {
        return Err(Pass);
    }
    let rest = packet.skip(IPV6_HEADER);
    match ip.get(6) {
        UDP => udp(rest, u16::from_be(ip.get(4)).into(), source, destination, settings),
        IPV6_FRAGMENT => {
            let fragment = rest.window::<8>().ok_or(Pass)?;
            if fragment.get::<u8>(0) != UDP || fragment.get::<u16>(2) & FRAGMENT_OFFSET != 0 {
                return Err(Pass);
            }
            ours(rest.skip(8), destination, settings)?;
            Err(Fallback::Fragment.into())
        }
        _ => Err(Pass),
    }
}

/// The UDP header, if it is for one of our addresses and ports.
#[inline(always)]
fn ours(segment: Frame, destination: Address, settings: &Settings) -> Result<Window<UDP_HEADER>, Pass> {
    let udp = segment.window().ok_or(Pass)?;
    let port = u64::from(udp.get::<u16>(2));
    let mut locals = settings.locals.iter().take_while(|local| local.port != 0);
    locals.any(|local| local.port == port && same(local.address, destination)).then_some(udp).ok_or(Pass)
}

/// `length` is what the IP header says.
#[inline(always)]
fn udp(
    segment: Frame,
    length: usize,
    source: Address,
    destination: Address,
    settings: &Settings,
) -> Result<Outer, Pass> {
    let udp = ours(segment, destination, settings)?;
    if usize::from(u16::from_be(udp.get(4))) != length || segment.length() != length {
        return Err(Fallback::UnusualHeader.into());
    }
    if settings.generic != 0 {
        // Until a NIC fills it in, the checksum field holds the sum of the pseudo-header.
        let rest = u64::from(udp.get::<u16>(4)) + u64::from(u16::from(UDP).to_be());
        if fold(address_sum(source) + address_sum(destination) + rest) == udp.get::<u16>(6) {
            return Err(Fallback::PartialChecksum.into());
        }
    }
    Ok(Outer { source, datagram: segment.skip(UDP_HEADER), length: length.wrapping_sub(UDP_HEADER) })
}
