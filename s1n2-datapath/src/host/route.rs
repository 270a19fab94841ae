//! Routes, neighbours and IPsec policies, and word of their changes.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use super::Host;
use super::netlink::{Attributes, Message, Netlink, address, attribute, family_and_octets};

const RTMSG: usize = 12;
const NDMSG: usize = 12;

/// How the kernel reaches a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// The index of the interface: loopback for a peer on this host.
    pub interface: u32,
    /// The router, or the peer itself.
    pub next_hop: IpAddr,
    /// The MTU of the route, if it has its own.
    pub mtu: Option<u32>,
}

impl Host {
    /// The route to `peer`.
    pub fn route(&mut self, source: IpAddr, peer: IpAddr) -> io::Result<Route> {
        const METRIC_MTU: u16 = 2;
        const VIA: u16 = 18;

        let ((family, destination), (_, source)) = (family_and_octets(peer), family_and_octets(source));
        let bits = 8 * destination.len() as u8;
        let request = [
            &[family, bits, bits][..],
            &[0; RTMSG - 3],
            &attribute(libc::RTA_DST, &destination),
            &attribute(libc::RTA_SRC, &source),
        ];
        let answer = self.routing.get(libc::RTM_GETROUTE, &request)?;
        if !matches!(answer.get(7), Some(&(libc::RTN_UNICAST | libc::RTN_LOCAL))) {
            return Err(io::ErrorKind::HostUnreachable.into());
        }
        let attributes = Attributes::after(RTMSG, &answer);
        let router = attributes.get(libc::RTA_GATEWAY).or_else(|| attributes.get(VIA)?.get(2..));
        Ok(Route {
            interface: attributes.number(libc::RTA_OIF).ok_or(io::ErrorKind::HostUnreachable)?,
            next_hop: router.and_then(address).unwrap_or(peer),
            mtu: attributes.nested(libc::RTA_METRICS).number(METRIC_MTU),
        })
    }

    /// The link address of a route's next hop, if the kernel has one. It asks nobody.
    pub fn neighbour(&mut self, route: &Route) -> Option<[u8; 6]> {
        let (family, octets) = family_and_octets(route.next_hop);
        let request = [
            &[family, 0, 0, 0][..],
            &route.interface.to_ne_bytes(),
            &[0; 4],
            &attribute(libc::NDA_DST, &octets),
        ];
        let answer = self.routing.get(libc::RTM_GETNEIGH, &request).ok()?;
        Attributes::after(NDMSG, &answer).get(libc::NDA_LLADDR)?.try_into().ok()
    }

    /// Whether an IPsec policy protects or blocks UDP to this peer. XDP would go round it.
    pub fn has_ipsec_policy(&mut self, peer: IpAddr) -> bool {
        const GET_POLICY: u16 = 0x15;
        const POLICY_INFO: usize = 168;
        const TEMPLATE: u16 = 5;
        const OUTBOUND: u8 = 1;

        let (family, peer) = family_and_octets(peer);
        let applies = |body: &Vec<u8>| {
            let Some(info) = body.first_chunk::<POLICY_INFO>() else { return false };
            let (prefix, protocol, direction, blocks) =
                (usize::from(info[42]), info[44], info[160], info[161] != 0);
            let same_bit = |bit: usize| (info[bit / 8] ^ peer[bit / 8]) & 0x80 >> (bit % 8) == 0;
            u16::from_ne_bytes([info[40], info[41]]) == u16::from(family)
                && direction == OUTBOUND
                && matches!(protocol.into(), 0 | libc::IPPROTO_UDP)
                && (0..prefix.min(8 * peer.len())).all(same_bit)
                && (blocks || Attributes::after(POLICY_INFO, body).get(TEMPLATE).is_some())
        };
        let policies =
            self.ipsec.as_mut().and_then(|ipsec| ipsec.ask(GET_POLICY, libc::NLM_F_DUMP, &[]).ok());
        policies.is_some_and(|policies| policies.iter().any(applies))
    }
}

/// Something that may change a next hop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change {
    Neighbour(IpAddr),
    Anything,
}

/// The kernel's notifications.
pub(crate) struct Changes(Netlink);

impl Changes {
    pub(crate) fn subscribe(patience: Duration) -> io::Result<Self> {
        let groups = libc::RTMGRP_LINK
            | libc::RTMGRP_NEIGH
            | libc::RTMGRP_IPV4_ROUTE
            | libc::RTMGRP_IPV6_ROUTE
            | libc::RTMGRP_IPV4_RULE;
        Netlink::open(libc::NETLINK_ROUTE, groups as u32, patience).map(Self)
    }

    /// Waits for the next change, and takes all that are queued behind it.
    pub(crate) fn wait(&mut self) -> Vec<Change> {
        /// So that a steady stream of them is still acted on.
        const MAX_READS: usize = 256;

        let read = |message: &Message| match message.kind {
            libc::RTM_NEWNEIGH | libc::RTM_DELNEIGH => Attributes::after(NDMSG, &message.body)
                .get(libc::NDA_DST)
                .and_then(address)
                .map(Change::Neighbour),
            _ => Some(Change::Anything),
        };
        let mut changes = Vec::new();
        for _ in 0..MAX_READS {
            let more = self.0.receive().and_then(|messages| {
                changes.extend(messages.iter().filter_map(read));
                self.0.is_readable()
            });
            match more {
                Ok(true) => {}
                // The queue overflowed, so some are lost.
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => changes.push(Change::Anything),
                Ok(false) | Err(_) => break,
            }
        }
        changes
    }
}
