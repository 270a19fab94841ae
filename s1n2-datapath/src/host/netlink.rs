//! Just enough netlink for a few questions to the kernel, asked without waiting for a runtime.

use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::sys::socket::{NetlinkAddr, bind};
use socket2::{Domain, Socket, Type};

const HEADER: usize = 16;
/// The most that the kernel puts in one datagram.
const DATAGRAM: usize = 32 * 1024;

pub(super) struct Netlink {
    socket: Socket,
    sequence: u32,
    buffer: Vec<u8>,
}

pub(super) struct Message {
    pub(super) kind: u16,
    sequence: u32,
    pub(super) body: Vec<u8>,
}

impl Netlink {
    /// `groups` are the kinds of notification to receive, and `patience` the longest wait for anything.
    pub(super) fn open(protocol: i32, groups: u32, patience: Duration) -> io::Result<Self> {
        let socket = Socket::new(Domain::from(libc::AF_NETLINK), Type::RAW, Some(protocol.into()))?;
        bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups))?;
        socket.set_read_timeout(Some(patience))?;
        Ok(Self { socket, sequence: 0, buffer: vec![0; DATAGRAM] })
    }

    pub(super) fn is_readable(&self) -> io::Result<bool> {
        let peeked = self.socket.recv_with_flags(&mut [], libc::MSG_PEEK | libc::MSG_DONTWAIT);
        peeked
            .map(|_| true)
            .or_else(|error| if error.kind() == io::ErrorKind::WouldBlock { Ok(false) } else { Err(error) })
    }

    /// The messages of one datagram.
    pub(super) fn receive(&mut self) -> io::Result<Vec<Message>> {
        let length = self.socket.read(&mut self.buffer)?;
        let (mut rest, mut messages) = (&self.buffer[..length], Vec::new());
        while let Some(body) = number(rest, 0).and_then(|length| rest.get(HEADER..length as usize)) {
            let kind = u16::from_ne_bytes([rest[4], rest[5]]);
            messages.push(Message { kind, sequence: number(rest, 8).unwrap_or(0), body: body.into() });
            rest = rest.get((HEADER + body.len()).next_multiple_of(4)..).unwrap_or_default();
        }
        Ok(messages)
    }

    /// Sends a request, and returns the bodies of its answers.
    pub(super) fn ask(&mut self, kind: u16, flags: i32, body: &[&[u8]]) -> io::Result<Vec<Vec<u8>>> {
        self.sequence = self.sequence.wrapping_add(1);
        let (body, flags) = (body.concat(), (flags | libc::NLM_F_REQUEST | libc::NLM_F_ACK) as u16);
        let length = ((HEADER + body.len()) as u32).to_ne_bytes();
        let sequence = self.sequence;
        let request =
            [&length[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &sequence.to_ne_bytes(), &[0; 4], &body];
        self.socket.write_all(&request.concat())?;
        let mut answers = Vec::new();
        loop {
            let messages = match self.receive() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                messages => messages?,
            };
            for message in messages.into_iter().filter(|message| message.sequence == sequence) {
                if !matches!(i32::from(message.kind), libc::NLMSG_ERROR | libc::NLMSG_DONE) {
                    answers.push(message.body);
                    continue;
                }
                return match number(&message.body, 0).unwrap_or(0) as i32 {
                    0 => Ok(answers),
                    code => Err(io::Error::from_raw_os_error(-code)),
                };
            }
        }
    }

    /// Asks for one thing.
    pub(super) fn get(&mut self, kind: u16, body: &[&[u8]]) -> io::Result<Vec<u8>> {
        self.ask(kind, 0, body)?.pop().ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

/// The 32-bit number at this offset.
pub(super) fn number(octets: &[u8], offset: usize) -> Option<u32> {
    octets.get(offset..)?.first_chunk().copied().map(u32::from_ne_bytes)
}

pub(super) fn address(octets: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(octets)
        .map(IpAddr::from)
        .or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from))
        .ok()
}

/// The address family, and the octets.
pub(super) fn family_and_octets(address: IpAddr) -> (u8, Vec<u8>) {
    match address {
        IpAddr::V4(address) => (libc::AF_INET as u8, address.octets().into()),
        IpAddr::V6(address) => (libc::AF_INET6 as u8, address.octets().into()),
    }
}

pub(super) fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut octets = [&(4 + value.len() as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    octets.resize(octets.len().next_multiple_of(4), 0);
    octets
}

/// A list of attributes.
#[derive(Clone, Copy, Default)]
pub(super) struct Attributes<'a>(&'a [u8]);

impl<'a> Attributes<'a> {
    /// Those that follow a fixed header of this length.
    pub(super) fn after(header: usize, body: &'a [u8]) -> Self {
        Self(body.get(header..).unwrap_or_default())
    }

    pub(super) fn get(self, wanted: u16) -> Option<&'a [u8]> {
        let mut rest = self.0;
        loop {
            let &[a, b, c, d] = rest.first_chunk()?;
            let length = usize::from(u16::from_ne_bytes([a, b]));
            let value = rest.get(4..length)?;
            if u16::from_ne_bytes([c, d]) & libc::NLA_TYPE_MASK as u16 == wanted {
                return Some(value);
            }
            rest = rest.get(length.next_multiple_of(4)..)?;
        }
    }

    pub(super) fn nested(self, kind: u16) -> Self {
        Self(self.get(kind).unwrap_or_default())
    }

    pub(super) fn number(self, kind: u16) -> Option<u32> {
        number(self.get(kind)?, 0)
    }

    pub(super) fn text(self, kind: u16) -> String {
        String::from_utf8_lossy(self.get(kind).unwrap_or_default()).trim_end_matches('\0').into()
    }
}
