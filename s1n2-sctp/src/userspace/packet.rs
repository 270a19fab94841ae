//! The little of an SCTP packet (RFC 9260 3) that is needed before it has an association.

pub(super) const DATA: u8 = 0;
pub(super) const INIT: u8 = 1;
pub(super) const ABORT: u8 = 6;
const SHUTDOWN_ACK: u8 = 8;
const ERROR: u8 = 9;
pub(super) const COOKIE_ECHO: u8 = 10;
const COOKIE_ACK: u8 = 11;
const SHUTDOWN_COMPLETE: u8 = 14;
/// The T bit: the packet bears the tag that its receiver sends, not the one that it expects.
const TAG_REFLECTED: u8 = 1;

/// The length of the common header.
pub(super) const HEADER: usize = 12;

/// A packet with a common header and the header of at least one chunk.
#[derive(Clone, Copy)]
pub(super) struct Packet<'a>(&'a [u8]);

impl<'a> Packet<'a> {
    pub(super) fn new(octets: &'a [u8]) -> Option<Self> {
        (octets.len() >= HEADER + 4).then_some(Self(octets))
    }

    pub(super) fn octets(self) -> &'a [u8] {
        self.0
    }

    pub(super) fn source_port(self) -> u16 {
        u16::from_be_bytes([self.0[0], self.0[1]])
    }

    pub(super) fn destination_port(self) -> u16 {
        u16::from_be_bytes([self.0[2], self.0[3]])
    }

    pub(super) fn tag(self) -> u32 {
        u32::from_be_bytes([self.0[4], self.0[5], self.0[6], self.0[7]])
    }

    pub(super) fn is_intact(self) -> bool {
        self.0[8..HEADER] == checksum(self.0)
    }

    pub(super) fn first_chunk(self) -> u8 {
        self.0[HEADER]
    }

    pub(super) fn has(self, kind: u8) -> bool {
        let mut rest = &self.0[HEADER..];
        while let [first, _, high, low, ..] = *rest {
            if first == kind {
                return true;
            }
            let length = usize::from(u16::from_be_bytes([high, low])).max(4).next_multiple_of(4);
            rest = rest.get(length..).unwrap_or_default();
        }
        false
    }

    /// What this packet offers, if it is a valid INIT (RFC 9260 3.3.2).
    pub(super) fn init(self) -> Option<Init> {
        let [INIT, _, _, _, t0, t1, t2, t3, _, _, _, _, o0, o1, i0, i1, ..] = self.0[HEADER..] else {
            return None;
        };
        let init =
            Init { tag: u32::from_be_bytes([t0, t1, t2, t3]), inbound_streams: u16::from_be_bytes([i0, i1]) };
        (self.tag() == 0 && init.tag != 0 && init.inbound_streams != 0 && [o0, o1] != [0, 0]).then_some(init)
    }

    /// The answer to this packet when no association wants it (RFC 9260 8.4).
    pub(super) fn refusal(self) -> Option<Vec<u8>> {
        let (kind, flags, tag) = match self.init() {
            Some(init) => (ABORT, 0, init.tag),
            None if self.tag() == 0 || self.has(ABORT) => return None,
            None if self.has(SHUTDOWN_ACK) => (SHUTDOWN_COMPLETE, TAG_REFLECTED, self.tag()),
            None if [SHUTDOWN_COMPLETE, COOKIE_ACK, ERROR].iter().any(|&kind| self.has(kind)) => return None,
            None => (ABORT, TAG_REFLECTED, self.tag()),
        };
        let mut answer =
            [&self.0[2..4], &self.0[..2], &tag.to_be_bytes(), &[0; 4], &[kind, flags, 0, 4]].concat();
        set_checksum(&mut answer);
        Some(answer)
    }
}

pub(super) struct Init {
    tag: u32,
    pub(super) inbound_streams: u16,
}

pub(super) fn set_checksum(packet: &mut [u8]) {
    let checksum = checksum(packet);
    packet[8..HEADER].copy_from_slice(&checksum);
}

fn checksum(packet: &[u8]) -> [u8; 4] {
    [&packet[..8], &[0; 4], &packet[HEADER..]].into_iter().fold(0, crc32c::crc32c_append).to_le_bytes()
}
