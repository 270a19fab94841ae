//! From frames to whole SCTP packets and UDP datagrams.

use std::borrow::Cow;
use std::net::IpAddr;
use std::time::Duration;

use etherparse::defrag::IpDefragBuf;
use etherparse::{EtherType, IpFragOffset, IpNumber, Ipv6ExtensionSlice, LaxNetSlice, LaxSlicedPacket};
use lru::LruCache;

use super::file::Frame;
use super::{Found, Loss};

/// The most packets in reassembly at once, each of up to 64 KiB.
const MAX_PENDING: usize = 512;
/// How long a fragment waits for the others, as in Linux. Later, its identification may be used again.
const PATIENCE: Duration = Duration::from_secs(30);

pub(super) struct Datagram<'a> {
    pub(super) from: IpAddr,
    pub(super) to: IpAddr,
    pub(super) protocol: IpNumber,
    pub(super) payload: Cow<'a, [u8]>,
}

struct Fragment {
    id: u32,
    offset: IpFragOffset,
    more: bool,
}

pub(super) struct Reassembly {
    pending: LruCache<(IpAddr, IpAddr, IpNumber, u32), (Duration, IpDefragBuf)>,
}

impl Reassembly {
    pub(super) fn new() -> Self {
        Self { pending: LruCache::unbounded() }
    }

    /// The SCTP packet or UDP datagram that this frame holds or completes.
    pub(super) fn take<'a>(&mut self, frame: &Frame<'a>, found: &mut Found) -> Option<Datagram<'a>> {
        let (from, to, payload, fragment) = match slice(frame, found)?.net? {
            LaxNetSlice::Ipv4(ip) => {
                let header = ip.header();
                let (id, offset) = (header.identification().into(), header.fragments_offset());
                let fragment = Some(Fragment { id, offset, more: header.more_fragments() });
                (
                    header.source_addr().into(),
                    header.destination_addr().into(),
                    ip.payload().clone(),
                    fragment,
                )
            }
            LaxNetSlice::Ipv6(ip) => {
                let header = ip.header();
                let fragment = ip.extensions().clone().into_iter().find_map(|extension| {
                    let Ipv6ExtensionSlice::Fragment(it) = extension else { return None };
                    Some(Fragment {
                        id: it.identification(),
                        offset: it.fragment_offset(),
                        more: it.more_fragments(),
                    })
                });
                (
                    header.source_addr().into(),
                    header.destination_addr().into(),
                    ip.payload().clone(),
                    fragment,
                )
            }
            LaxNetSlice::Arp(_) => return None,
        };
        let protocol = payload.ip_number;
        if protocol != IpNumber::SCTP && protocol != IpNumber::UDP {
            return None;
        }
        let Some(fragment) = fragment.filter(|_| payload.fragmented) else {
            return Some(Datagram { from, to, protocol, payload: payload.payload.into() });
        };

        let key = (from, to, protocol, fragment.id);
        let mut earlier = self.pending.pop(&key);
        let stale = earlier.take_if(|(began, _)| frame.time.abs_diff(*began) > PATIENCE);
        found.lose(Loss::IpFragments, stale.is_some().into());
        let (began, mut parts) =
            earlier.unwrap_or_else(|| (frame.time, IpDefragBuf::new(protocol, Vec::new(), Vec::new())));
        if payload.incomplete || parts.add(fragment.offset, fragment.more, payload.payload).is_err() {
            found.lose(Loss::IpFragments, 1);
        } else if parts.is_complete() {
            return Some(Datagram { from, to, protocol, payload: parts.take_bufs().0.into() });
        } else {
            self.pending.put(key, (began, parts));
            if self.pending.len() > MAX_PENDING {
                self.pending.pop_lru();
                found.lose(Loss::IpFragments, 1);
            }
        }
        None
    }

    /// Forgets the incomplete packets, and counts them.
    pub(super) fn abandon(&mut self) -> usize {
        std::mem::replace(self, Self::new()).pending.len()
    }
}

/// Finds the IP packet under a link header (draft-ietf-opsawg-pcaplinktype).
fn slice<'a>(frame: &Frame<'a>, found: &mut Found) -> Option<LaxSlicedPacket<'a>> {
    let typed = |type_at: usize, length: usize| {
        let ether_type = EtherType(u16::from_be_bytes(*frame.bytes.get(type_at..)?.first_chunk()?));
        Some(LaxSlicedPacket::from_ether_type(ether_type, frame.bytes.get(length..)?))
    };
    let bare = |length: usize| LaxSlicedPacket::from_ip(frame.bytes.get(length..)?).ok();
    match frame.link_type {
        1 => typed(12, 14),                   // Ethernet
        113 => typed(14, 16),                 // Linux cooked
        276 => typed(0, 20),                  // Linux cooked, version 2
        0 | 108 => bare(4),                   // BSD loopback
        12 | 14 | 101 | 228 | 229 => bare(0), // Raw IP
        other => {
            found.lose(Loss::LinkType(other), 1);
            None
        }
    }
}
