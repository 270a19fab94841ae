//! The frames of a pcap or pcapng file, one in memory at a time.

use std::io::{self, BufReader, Cursor, ErrorKind, Read};
use std::time::Duration;

use flate2::read::MultiGzDecoder;
use pcap_parser::{Block, PcapHeader, pcap, pcapng};

use super::ReadError;

/// The largest frame or block. Wireshark's own limit for a block is the same.
const MAX_RECORD: usize = 16 << 20;
const MAX_INTERFACES: usize = 65_536;
const SECTION: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

pub(super) struct Frame<'a> {
    pub(super) number: u64,
    pub(super) time: Duration,
    pub(super) link_type: u16,
    pub(super) bytes: &'a [u8],
}

pub(super) struct Frames<'r> {
    input: Input<'r>,
    format: Format,
    count: u64,
    state: State,
}

enum State {
    Reading,
    Ended,
    Damaged(String),
}

enum Format {
    Classic(PcapHeader),
    Blocks(Section),
}

#[derive(Default)]
struct Section {
    big_endian: bool,
    interfaces: Vec<Interface>,
    /// A simple packet block has no time of its own.
    last_time: Duration,
}

struct Interface {
    link_type: u16,
    ticks_per_second: u64,
    offset_seconds: i64,
}

/// A frame, by its place in the record that was just read.
struct Located {
    time: Duration,
    link_type: u16,
    start: usize,
    length: usize,
}

struct Input<'r> {
    source: BufReader<Box<dyn Read + 'r>>,
    record: Vec<u8>,
}

fn damaged(what: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, what)
}

impl Input<'_> {
    /// Begins a record with its first octets. False at a clean end of the file.
    fn begin(&mut self, length: usize) -> io::Result<bool> {
        self.record.clear();
        (&mut self.source).take(1).read_to_end(&mut self.record)?;
        if self.record.is_empty() {
            return Ok(false);
        }
        self.extend_to(length).map(|()| true)
    }

    fn extend_to(&mut self, length: usize) -> io::Result<()> {
        if !(self.record.len()..=MAX_RECORD).contains(&length) {
            return Err(damaged(&format!("a record claims {length} octets")));
        }
        let missing = length - self.record.len();
        let got = (&mut self.source).take(missing as u64).read_to_end(&mut self.record)?;
        if got < missing { Err(ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
    }

    fn word(&self, at: usize, big_endian: bool) -> usize {
        let octets = std::array::from_fn(|index| self.record[at + index]);
        (if big_endian { u32::from_be_bytes(octets) } else { u32::from_le_bytes(octets) }) as usize
    }
}

/// The first octets of a stream, and the stream with them put back.
fn peek<'r>(mut input: impl Read + 'r) -> io::Result<(Vec<u8>, Box<dyn Read + 'r>)> {
    let mut start = Vec::new();
    (&mut input).take(24).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

fn what_it_is(start: &[u8]) -> &'static str {
    match start {
        [] => "it is empty",
        [0x28, 0xb5, 0x2f, 0xfd, ..] => "it is compressed with zstd; unpack it first",
        [0xfd, b'7', b'z', b'X', ..] => "it is compressed with xz; unpack it first",
        [b'B', b'Z', b'h', ..] => "it is compressed with bzip2; unpack it first",
        [b'P', b'K', 3, 4, ..] => "it is a zip archive; unpack it first",
        [0xff, 0xfe, ..] => "it is UTF-16 text, as PowerShell's `>` makes of a capture; record with -w FILE",
        _ if start.len() < 24 => "it is shorter than a file header",
        _ => "its first octets are those of neither",
    }
}

impl<'r> Frames<'r> {
    pub(super) fn new(input: impl Read + 'r) -> Result<Self, ReadError> {
        let (mut start, mut source) = peek(input)?;
        if start.starts_with(&[0x1f, 0x8b]) {
            let unreadable = |_| ReadError::NotACapture("its gzip stream is damaged from the start");
            (start, source) = peek(MultiGzDecoder::new(source)).map_err(unreadable)?;
        }
        let mut input = Input { source: BufReader::with_capacity(1 << 16, source), record: Vec::new() };
        let format = if start.starts_with(&SECTION) {
            Format::Blocks(Section::default())
        } else {
            let (_, header) =
                pcap::parse_pcap_header(&start).map_err(|_| ReadError::NotACapture(what_it_is(&start)))?;
            input.begin(start.len())?;
            Format::Classic(header)
        };
        Ok(Self { input, format, count: 0, state: State::Reading })
    }

    pub(super) fn next(&mut self) -> io::Result<Option<Frame<'_>>> {
        if !matches!(self.state, State::Reading) {
            return Ok(None);
        }
        let located = match &mut self.format {
            Format::Classic(header) => classic_frame(&mut self.input, header),
            Format::Blocks(section) => section.frame(&mut self.input),
        };
        self.state = match located {
            Ok(Some(Located { time, link_type, start, length })) => {
                self.count += 1;
                let rest = self.input.record.get(start..).unwrap_or_default();
                let bytes = rest.get(..length).unwrap_or(rest);
                return Ok(Some(Frame { number: self.count, time, link_type, bytes }));
            }
            Ok(None) => State::Ended,
            Err(error) => State::Damaged(match error.kind() {
                ErrorKind::UnexpectedEof => format!("the file is cut off after frame {}", self.count),
                ErrorKind::InvalidData | ErrorKind::InvalidInput => {
                    format!("the file is damaged after frame {}: {error}", self.count)
                }
                _ => return Err(error),
            }),
        };
        Ok(None)
    }

    pub(super) fn count(&self) -> u64 {
        self.count
    }

    /// Why reading stopped early, if it did.
    pub(super) fn damage(&self) -> Option<&str> {
        match &self.state {
            State::Damaged(why) => Some(why),
            State::Reading | State::Ended => None,
        }
    }
}

fn classic_frame(input: &mut Input<'_>, header: &PcapHeader) -> io::Result<Option<Located>> {
    let start = if header.is_modified_format() { 24 } else { 16 };
    if !input.begin(start)? {
        return Ok(None);
    }
    let [seconds, fraction, length] = [0, 4, 8].map(|at| input.word(at, header.is_bigendian()));
    input.extend_to(length.saturating_add(start))?;
    let nanos = fraction as u64 * if header.is_nanosecond_precision() { 1 } else { 1000 };
    let time = Duration::from_secs(seconds as u64) + Duration::from_nanos(nanos);
    // The high bits of the link type tell of a frame check sequence.
    Ok(Some(Located { time, link_type: header.network.0 as u16, start, length }))
}

impl Section {
    fn frame(&mut self, input: &mut Input<'_>) -> io::Result<Option<Located>> {
        while input.begin(12)? {
            if input.record.starts_with(&SECTION) {
                *self = Self { big_endian: input.record[8] == 0x1a, ..Self::default() };
            }
            input.extend_to(input.word(4, self.big_endian))?;
            let parse = if self.big_endian { pcapng::parse_block_be } else { pcapng::parse_block_le };
            let (_, block) = parse(&input.record).map_err(|_| damaged("a block does not parse"))?;
            let (interface, ticks, start, length) = match block {
                Block::InterfaceDescription(_) if self.interfaces.len() == MAX_INTERFACES => {
                    return Err(damaged("there are too many interfaces"));
                }
                Block::InterfaceDescription(block) => {
                    let base: u64 = if block.if_tsresol & 0x80 == 0 { 10 } else { 2 };
                    self.interfaces.push(Interface {
                        link_type: block.linktype.0 as u16,
                        ticks_per_second: base.saturating_pow(u32::from(block.if_tsresol & 0x7f)),
                        offset_seconds: block.if_tsoffset,
                    });
                    continue;
                }
                Block::EnhancedPacket(block) => {
                    let ticks = u64::from(block.ts_high) << 32 | u64::from(block.ts_low);
                    (block.if_id, Some(ticks), 28, block.caplen as usize)
                }
                Block::SimplePacket(block) => (0, None, 12, block.data.len().min(block.origlen as usize)),
                _ => continue,
            };
            let interface =
                self.interfaces.get(interface as usize).ok_or_else(|| damaged("a frame has no interface"))?;
            self.last_time = ticks.map_or(self.last_time, |ticks| interface.time(ticks));
            return Ok(Some(Located { time: self.last_time, link_type: interface.link_type, start, length }));
        }
        Ok(None)
    }
}

impl Interface {
    fn time(&self, ticks: u64) -> Duration {
        let seconds = (ticks / self.ticks_per_second).saturating_add_signed(self.offset_seconds);
        let nanos =
            u128::from(ticks % self.ticks_per_second) * 1_000_000_000 / u128::from(self.ticks_per_second);
        // Bounded as in a classic file, so that adding a timer to it cannot overflow.
        Duration::new(seconds.min(u32::MAX.into()), nanos as u32)
    }
}
