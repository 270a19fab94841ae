//! IPA: frames on a TCP stream, and the connection management that is the same at both ends.

use super::config::Channel;
use super::message::Message;

/// The IPA protocol octet of connection management.
pub(super) const CCM: u8 = 0xfe;

const PING: u8 = 0x00;
const PONG: u8 = 0x01;
const ID_GET: u8 = 0x04;
const ID_RESP: u8 = 0x05;
const ID_ACK: u8 = 0x06;

const SERIAL_NUMBER: u8 = 0;
const UNIT_NAME: u8 = 1;
const SOFTWARE_VERSION: u8 = 5;
const UNIT_ID: u8 = 8;

/// How much of a peer's unit name is kept, in octets.
const LONGEST_NAME: usize = 64;

/// A frame that connection management does not deal with.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Frame {
    Oap(Vec<u8>),
    Skipped { protocol: u8, first_octet: Option<u8> },
}

/// One end of an IPA connection.
pub(super) struct Link {
    channel: Channel,
    /// Once `next_frame` has given `None`, less than one frame: 65,538 octets.
    input: Vec<u8>,
    consumed: usize,
    output: Vec<u8>,
    acknowledged: bool,
    unit_name: Option<String>,
}

impl Link {
    pub(super) fn new(channel: Channel) -> Self {
        Self { channel, input: vec![], consumed: 0, output: vec![], acknowledged: false, unit_name: None }
    }

    /// What the peer calls itself, which proves nothing.
    pub(super) fn unit_name(&self) -> Option<&str> {
        self.unit_name.as_deref()
    }

    pub(super) fn receive(&mut self, octets: &[u8]) {
        self.input.drain(..std::mem::take(&mut self.consumed));
        self.input.extend(octets);
    }

    pub(super) fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    pub(super) fn send(&mut self, message: &Message) {
        self.write(self.channel.protocol, self.channel.extension, &message.to_vec());
    }

    pub(super) fn ping(&mut self) {
        self.write(CCM, PING, &[]);
    }

    pub(super) fn ask_identity(&mut self) {
        self.write(CCM, ID_GET, &[1, UNIT_ID, 1, UNIT_NAME, 1, SERIAL_NUMBER]);
    }

    /// Answers the connection management that has arrived, up to the next frame of another kind.
    pub(super) fn next_frame(&mut self) -> Option<Frame> {
        loop {
            let (&[high, low, protocol], rest) = self.input[self.consumed..].split_first_chunk()?;
            let payload = rest.get(..usize::from(u16::from_be_bytes([high, low])))?.to_vec();
            self.consumed += 3 + payload.len();
            match (protocol, payload.as_slice()) {
                (CCM, [PING, ..]) => self.write(CCM, PONG, &[]),
                (CCM, [PONG, ..]) => {}
                (CCM, [ID_GET, wanted @ ..]) => self.identify(wanted),
                (CCM, [ID_RESP, items @ ..]) => self.unit_name = unit_name(items).or(self.unit_name.take()),
                (CCM, [ID_ACK, ..]) if self.acknowledged => {}
                (CCM, [ID_ACK, ..]) => self.acknowledge(),
                (_, &[extension, ref message @ ..]) if self.channel == (Channel { protocol, extension }) => {
                    return Some(Frame::Oap(message.to_vec()));
                }
                _ => return Some(Frame::Skipped { protocol, first_octet: payload.first().copied() }),
            }
        }
    }

    /// Gives each known tag once at most, however often it is asked for.
    fn identify(&mut self, wanted: &[u8]) {
        let mut items = vec![];
        for tag in [8, 7, 2, 3, 4, 5, 1, 0] {
            if wanted.chunks_exact(2).any(|pair| pair == [1, tag]) {
                let text = match tag {
                    UNIT_ID => "0/0/0",
                    UNIT_NAME | SERIAL_NUMBER => "s1n2",
                    SOFTWARE_VERSION => env!("CARGO_PKG_VERSION"),
                    _ => "",
                };
                items.extend([0, text.len() as u8 + 2, tag]);
                items.extend(text.bytes().chain([0]));
            }
        }
        self.write(CCM, ID_RESP, &items);
        self.acknowledge();
    }

    fn acknowledge(&mut self) {
        self.acknowledged = true;
        self.write(CCM, ID_ACK, &[]);
    }

    fn write(&mut self, protocol: u8, first_octet: u8, rest: &[u8]) {
        self.output.extend((rest.len() as u16 + 1).to_be_bytes());
        self.output.extend([protocol, first_octet]);
        self.output.extend(rest);
    }
}

/// The unit name in an ID_RESP, with all but printable ASCII escaped.
fn unit_name(mut items: &[u8]) -> Option<String> {
    loop {
        let (length, rest) = items.split_first_chunk()?;
        let (item, rest) = rest.split_at_checked(usize::from(u16::from_be_bytes(*length)))?;
        if let [UNIT_NAME, text @ ..] = item {
            let text = text.split(|&octet| octet == 0).next()?;
            return Some(text[..text.len().min(LONGEST_NAME)].escape_ascii().to_string());
        }
        items = rest;
    }
}
