//! From a capture file to whole PDUs, in bounded memory.

mod file;
mod ip;
mod sctp;

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::{self, Read};
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use etherparse::IpNumber;

use crate::packet::Stored;
use crate::{Packet, Protocol};

/// Why a capture cannot be read at all. Damage further in is a warning instead.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The system could not read it.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It is something else.
    #[error("not a pcap or pcapng capture: {0}")]
    NotACapture(&'static str),
}

/// Something that a capture shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Item<'a> {
    /// A whole PDU or a GTP-U packet. A retransmission is not shown again.
    Packet(Packet<'a>),
    /// An SCTP association was accepted.
    Opened {
        /// The end that asked.
        client: SocketAddr,
        /// The end that accepted.
        server: SocketAddr,
    },
    /// One end shut an SCTP association down, or aborted it.
    Closed {
        /// When.
        time: Duration,
        /// That end.
        from: SocketAddr,
        /// The other.
        to: SocketAddr,
    },
}

/// What was passed over, each of which is worth one warning.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Loss {
    LinkType(u16),
    CutChunk,
    Interleaved,
    IpFragments,
    SctpFragments,
}

/// What the layers have made of the frames so far.
#[derive(Default)]
struct Found {
    items: VecDeque<Queued>,
    losses: BTreeMap<Loss, u64>,
}

enum Queued {
    Packet(Stored),
    Other(Item<'static>),
}

impl Found {
    fn lose(&mut self, loss: Loss, count: usize) {
        if count > 0 {
            *self.losses.entry(loss).or_default() += count as u64;
        }
    }
}

/// Reads pcap or pcapng, gzipped or not, as a stream.
pub struct Reader<'r> {
    frames: file::Frames<'r>,
    ip: ip::Reassembly,
    sctp: sctp::Reassembly,
    found: Found,
    current: Option<Stored>,
}

impl<'r> Reader<'r> {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, ReadError> {
        match path.as_ref() {
            path if path == Path::new("-") => Self::new(io::stdin()),
            path => Self::new(File::open(path)?),
        }
    }

    /// Reads the start of a capture.
    pub fn new(input: impl Read + 'r) -> Result<Self, ReadError> {
        Ok(Self {
            frames: file::Frames::new(input)?,
            ip: ip::Reassembly::new(),
            sctp: sctp::Reassembly::new(),
            found: Found::default(),
            current: None,
        })
    }

    /// The next item, or `None` at the end of the file or of its readable part.
    pub fn read(&mut self) -> Result<Option<Item<'_>>, ReadError> {
        loop {
            match self.found.items.pop_front() {
                Some(Queued::Other(item)) => return Ok(Some(item)),
                Some(Queued::Packet(stored)) => {
                    return Ok(Some(Item::Packet(self.current.insert(stored).packet())));
                }
                None => {}
            }
            let Some(frame) = self.frames.next()? else {
                self.found.lose(Loss::IpFragments, self.ip.abandon());
                self.found.lose(Loss::SctpFragments, self.sctp.abandon());
                return Ok(None);
            };
            let Some(datagram) = self.ip.take(&frame, &mut self.found) else { continue };
            let Some((&[a, b, c, d], rest)) = datagram.payload.split_first_chunk() else { continue };
            let from = SocketAddr::new(datagram.from, u16::from_be_bytes([a, b]));
            let to = SocketAddr::new(datagram.to, u16::from_be_bytes([c, d]));
            let head = Packet { time: frame.time, from, to, protocol: Protocol::Gtpu, stream: 0, bytes: &[] };
            if datagram.protocol == IpNumber::SCTP {
                self.sctp.take(frame.number, head, rest, &mut self.found);
            } else if let Some(bytes) = gtpu_payload(&head, rest) {
                self.found
                    .items
                    .push_back(Queued::Packet(Stored::new(frame.number, &Packet { bytes, ..head })));
            }
        }
    }

    /// The next PDU or GTP-U packet.
    pub(crate) fn read_packet(&mut self) -> Result<Option<Stored>, ReadError> {
        while let Some(item) = self.read()? {
            if matches!(item, Item::Packet(_)) {
                return Ok(self.current.take());
            }
        }
        Ok(None)
    }

    /// How many frames have been read, which is the number of the one that gave the last item.
    pub fn frames(&self) -> u64 {
        self.frames.count()
    }

    /// What could not be read so far, in plain words.
    pub fn warnings(&self) -> Vec<String> {
        let losses = self.found.losses.iter().map(|(loss, count)| match loss {
            Loss::LinkType(link) => format!("frames of link type {link} cannot be read: {count} skipped"),
            Loss::CutChunk => {
                format!(
                    "SCTP chunks are cut short, as by a small snap length (use tcpdump -s 0): {count} skipped"
                )
            }
            Loss::Interleaved => format!("SCTP I-DATA chunks cannot be read: {count} skipped"),
            Loss::IpFragments => format!("fragmented IP packets lack a part: {count} skipped"),
            Loss::SctpFragments => format!("SCTP fragments belong to no whole message: {count} skipped"),
        });
        self.frames.damage().map(String::from).into_iter().chain(losses).collect()
    }
}

/// The payload of a UDP datagram to or from the GTP-U port, given what follows its ports.
fn gtpu_payload<'a>(head: &Packet<'_>, rest: &'a [u8]) -> Option<&'a [u8]> {
    let (&[high, low, _, _], payload) = rest.split_first_chunk()?;
    let length = usize::from(u16::from_be_bytes([high, low])).checked_sub(8);
    let ours = [head.from.port(), head.to.port()].contains(&Protocol::Gtpu.port());
    ours.then(|| length.and_then(|length| payload.get(..length)).unwrap_or(payload))
}
