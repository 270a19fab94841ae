//! Writes classic pcap files, with Ethernet frames made up for PDUs that were seen above the transport.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use etherparse::{IpHeaders, IpNumber, PacketBuilder, PacketBuilderStep};

use crate::Packet;
use crate::packet::chunk;

/// The longest frame that Wireshark reads.
const SNAP_LENGTH: usize = 256 * 1024;
/// The most of a PDU in one DATA chunk, so that a frame fits an MTU of 1500 over IPv6 too.
const FRAGMENT: usize = 1400;

/// Writes a capture that Wireshark opens as it is. Give it a buffered `W`.
pub struct Writer<W> {
    out: W,
    senders: HashMap<(SocketAddr, SocketAddr), Sender>,
    frame: Vec<u8>,
}

/// One direction of an association.
#[derive(Default)]
struct Sender {
    tsn: u32,
    sequence_of_stream: HashMap<u16, u16>,
}

impl<W: Write> Writer<W> {
    /// Starts a file.
    pub fn new(mut out: W) -> io::Result<Self> {
        // Microseconds, version 2.4, no time zone or accuracy, Ethernet.
        let header = [0xa1b2_c3d4, 4 << 16 | 2, 0, 0, SNAP_LENGTH as u32, 1];
        out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self { out, senders: HashMap::new(), frame: Vec::new() })
    }

    /// Writes an Ethernet frame, or the start of one that was `length` octets long.
    pub fn frame(&mut self, time: Duration, frame: &[u8], length: usize) -> io::Result<()> {
        write_record(&mut self.out, time, frame, length)
    }

    /// Writes a PDU in as many SCTP packets as it needs, or a GTP-U packet in one UDP datagram.
    pub fn packet(&mut self, packet: &Packet<'_>) -> io::Result<()> {
        let &Packet { time, from, to, stream, bytes, .. } = packet;
        let Some(ppid) = packet.protocol.ppid() else {
            self.frame.clear();
            let udp = headers(from, to).udp(from.port(), to.port());
            udp.write(&mut self.frame, bytes).map_err(io::Error::other)?;
            return write_record(&mut self.out, time, &self.frame, 0);
        };
        let count = bytes.len().div_ceil(FRAGMENT);
        let sender = self.senders.entry((from, to)).or_default();
        let next = sender.sequence_of_stream.entry(stream).or_default();
        let sequence = std::mem::replace(next, next.wrapping_add(1));
        let first_tsn = sender.tsn;
        sender.tsn = first_tsn.wrapping_add(count as u32);
        for (index, part) in bytes.chunks(FRAGMENT).enumerate() {
            let first = if index == 0 { chunk::FIRST } else { 0 };
            let last = if index + 1 == count { chunk::LAST } else { 0 };
            let tsn = first_tsn.wrapping_add(index as u32).to_be_bytes();
            let value = [&tsn[..], &stream.to_be_bytes(), &sequence.to_be_bytes(), &ppid.to_be_bytes(), part];
            self.chunk(time, (from, to), [chunk::DATA, first | last], &value.concat())?;
        }
        Ok(())
    }

    /// Records that an association ended, as an ABORT from `from`.
    pub fn closed(&mut self, time: Duration, from: SocketAddr, to: SocketAddr) -> io::Result<()> {
        self.chunk(time, (from, to), [chunk::ABORT, 0], &[])
    }

    /// Flushes the output.
    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// The output.
    pub fn get_mut(&mut self) -> &mut W {
        &mut self.out
    }

    /// The output, not flushed.
    pub fn into_inner(self) -> W {
        self.out
    }

    fn chunk(
        &mut self,
        time: Duration,
        (from, to): (SocketAddr, SocketAddr),
        type_and_flags: [u8; 2],
        value: &[u8],
    ) -> io::Result<()> {
        // Wireshark tells associations apart by their verification tags.
        let mut hasher = DefaultHasher::new();
        (from, to).hash(&mut hasher);
        let tag = (hasher.finish() as u32 | 1 << 31).to_be_bytes();
        let ports = [from.port().to_be_bytes(), to.port().to_be_bytes()];
        let length = (value.len() as u16 + 4).to_be_bytes();
        let mut sctp = [ports.as_flattened(), &tag, &[0; 4], &type_and_flags, &length, value].concat();
        sctp.resize(sctp.len().next_multiple_of(4), 0);
        let checksum = crc32c::crc32c(&sctp);
        sctp[8..12].copy_from_slice(&checksum.to_le_bytes());
        self.frame.clear();
        headers(from, to).write(&mut self.frame, IpNumber::SCTP, &sctp).map_err(io::Error::other)?;
        write_record(&mut self.out, time, &self.frame, 0)
    }
}

fn write_record(out: &mut impl Write, time: Duration, frame: &[u8], length: usize) -> io::Result<()> {
    let kept = &frame[..frame.len().min(SNAP_LENGTH)];
    let length = length.max(frame.len());
    let header = [time.as_secs() as u32, time.subsec_micros(), kept.len() as u32, length as u32];
    out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
    out.write_all(kept)
}

fn headers(from: SocketAddr, to: SocketAddr) -> PacketBuilderStep<IpHeaders> {
    const TTL: u8 = 64;
    let ethernet = PacketBuilder::ethernet2(mac(from.ip()), mac(to.ip()));
    match (from.ip().to_canonical(), to.ip().to_canonical()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => ethernet.ipv4(from.octets(), to.octets(), TTL),
        (from, to) => ethernet.ipv6(as_v6(from).octets(), as_v6(to).octets(), TTL),
    }
}

/// A locally administered address that ends as the IP address does.
fn mac(address: IpAddr) -> [u8; 6] {
    let [.., a, b, c, d] = as_v6(address).octets();
    [2, 0, a, b, c, d]
}

fn as_v6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}
