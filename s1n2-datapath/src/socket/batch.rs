//! Many datagrams in one system call, with no allocation once the buffers have grown.
#![allow(unsafe_code)] // No safe wrapper gives each message of a batch its own control data.

use std::io;
use std::mem::zeroed;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::slice::Chunks;

use libc::{c_int, cmsghdr, iovec, mmsghdr, sockaddr_in, sockaddr_in6};
use socket2::{SockAddr, Socket};

const BATCH: usize = 64;
/// The longest datagram, or run of merged ones. The odd line keeps the buffers in different cache sets.
const BUFFER: usize = 65_536 + 192;

/// A control message whose value has at most eight octets.
#[derive(Clone, Copy)]
#[repr(C)]
struct Control {
    header: cmsghdr,
    value: [u8; 8],
}

impl Control {
    fn new(level: c_int, kind: c_int, value: &[u8]) -> Self {
        // SAFETY: all zeros is a valid value.
        let mut control: Self = unsafe { zeroed() };
        (control.header.cmsg_level, control.header.cmsg_type) = (level, kind);
        control.header.cmsg_len = (size_of::<cmsghdr>() + value.len()) as _;
        control.value[..value.len()].copy_from_slice(value);
        control
    }
}

/// What a message header points to.
#[derive(Clone, Copy)]
struct Envelope {
    /// Also large enough for an IPv4 address.
    source: sockaddr_in6,
    buffer: iovec,
    merged: Control,
}

/// The datagrams of one receive.
pub(super) struct Inbox {
    /// Only the pages that packets reach take memory.
    buffers: Vec<u8>,
    envelopes: Box<[Envelope; BATCH]>,
    headers: Box<[mmsghdr; BATCH]>,
    /// How many headers the kernel has written to.
    filled: usize,
}

impl Inbox {
    pub(super) fn new() -> Self {
        // SAFETY: all zeros is a valid value of these C structures.
        let (envelopes, headers) = unsafe { (Box::new(zeroed()), Box::new(zeroed())) };
        Self { buffers: vec![0; BATCH * BUFFER], envelopes, headers, filled: 0 }
    }

    /// Waits for one datagram, and takes those that are queued behind it.
    pub(super) fn receive(&mut self, socket: &Socket) -> io::Result<()> {
        let buffers = self.buffers.chunks_exact_mut(BUFFER);
        for ((header, envelope), buffer) in
            self.headers.iter_mut().zip(self.envelopes.iter_mut()).zip(buffers)
        {
            envelope.buffer = iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: BUFFER };
            let header = &mut header.msg_hdr;
            (header.msg_name, header.msg_namelen) =
                ((&raw mut envelope.source).cast(), size_of::<sockaddr_in6>() as _);
            (header.msg_iov, header.msg_iovlen) = (&raw mut envelope.buffer, 1);
            (header.msg_control, header.msg_controllen) =
                ((&raw mut envelope.merged).cast(), size_of::<Control>() as _);
        }
        self.filled = 0;
        let (headers, flags) = (self.headers.as_mut_ptr(), libc::MSG_WAITFORONE);
        // SAFETY: each header was just pointed at memory of ours, with its true length.
        match check(unsafe {
            libc::recvmmsg(socket.as_raw_fd(), headers, BATCH as _, flags as _, std::ptr::null_mut())
        }) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(()),
            received => received.map(|count| self.filled = count),
        }
    }

    /// Each sender with its datagrams: several where the kernel has merged them.
    pub(super) fn messages(&self) -> impl Iterator<Item = (SocketAddr, Chunks<'_, u8>)> {
        let buffers = self.buffers.chunks_exact(BUFFER);
        self.headers[..self.filled].iter().zip(self.envelopes.iter()).zip(buffers).map(
            |((header, envelope), buffer)| {
                let [a, b, c, d, ..] = envelope.merged.value;
                // The only control message that the socket asks for.
                let segment = if header.msg_hdr.msg_controllen == 0 {
                    BUFFER
                } else {
                    u32::from_ne_bytes([a, b, c, d]) as usize
                };
                (address(&envelope.source), buffer[..header.msg_len as usize].chunks(segment.max(1)))
            },
        )
    }
}

fn address(raw: &sockaddr_in6) -> SocketAddr {
    let ip = if c_int::from(raw.sin6_family) == libc::AF_INET {
        // SAFETY: the kernel wrote this smaller structure, of the same alignment.
        IpAddr::from(unsafe { &*(&raw const *raw).cast::<sockaddr_in>() }.sin_addr.s_addr.to_ne_bytes())
    } else {
        IpAddr::from(raw.sin6_addr.s6_addr)
    };
    SocketAddr::new(ip, u16::from_be(raw.sin6_port))
}

/// Octets that the kernel sends as datagrams of `segment` octets each.
#[derive(Clone, Copy)]
pub(super) struct Outgoing<'a> {
    pub(super) destination: SocketAddr,
    pub(super) dscp: u8,
    pub(super) segment: usize,
    pub(super) octets: &'a [u8],
}

/// Room for the headers of one send.
#[derive(Default)]
pub(super) struct Sender {
    parts: Vec<(SockAddr, iovec, [Control; 2], usize)>,
    headers: Vec<mmsghdr>,
}

impl Sender {
    /// Sends the first few without waiting, and returns how many: at least one.
    pub(super) fn send<'a>(
        &mut self,
        socket: &Socket,
        messages: impl Iterator<Item = Outgoing<'a>>,
    ) -> io::Result<usize> {
        self.parts.clear();
        self.parts.extend(messages.take(BATCH).map(|Outgoing { destination, dscp, segment, octets }| {
            let (level, kind) = if destination.is_ipv4() {
                (libc::IPPROTO_IP, libc::IP_TOS)
            } else {
                (libc::IPPROTO_IPV6, libc::IPV6_TCLASS)
            };
            let controls = [
                Control::new(level, kind, &c_int::from(dscp << 2).to_ne_bytes()),
                Control::new(libc::SOL_UDP, libc::UDP_SEGMENT, &(segment as u16).to_ne_bytes()),
            ];
            let buffer = iovec { iov_base: octets.as_ptr().cast_mut().cast(), iov_len: octets.len() };
            (
                destination.into(),
                buffer,
                controls,
                if octets.len() > segment { 2 } else { usize::from(dscp != 0) },
            )
        }));
        self.headers.clear();
        self.headers.extend(self.parts.iter_mut().map(|(destination, buffer, controls, used)| {
            // SAFETY: all zeros is a valid value.
            let mut message: mmsghdr = unsafe { zeroed() };
            let header = &mut message.msg_hdr;
            (header.msg_name, header.msg_namelen) =
                (destination.as_ptr().cast_mut().cast(), destination.len());
            (header.msg_iov, header.msg_iovlen) = (buffer, 1);
            (header.msg_control, header.msg_controllen) =
                (controls.as_mut_ptr().cast(), (*used * size_of::<Control>()) as _);
            message
        }));
        let (headers, count) = (self.headers.as_mut_ptr(), self.headers.len());
        // SAFETY: each header points into `parts` and at the caller's octets, which the kernel only reads.
        check(unsafe { libc::sendmmsg(socket.as_raw_fd(), headers, count as _, libc::MSG_DONTWAIT as _) })
    }
}

/// Clears "don't fragment", because nobody could pass a "too big" on to the phone (TS 29.281 4.2.2).
pub(super) fn allow_fragmentation(socket: &Socket) -> io::Result<()> {
    let value = libc::IP_PMTUDISC_DONT;
    let (pointer, length) = ((&raw const value).cast(), size_of_val(&value) as _);
    // SAFETY: the pointer and the length describe `value`.
    check(unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, pointer, length)
    })
    .map(drop)
}

/// How many datagrams the kernel has dropped at this socket.
pub(super) fn drops(socket: &Socket) -> io::Result<u32> {
    let mut values = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let (pointer, mut length) = (values.as_mut_ptr().cast(), size_of_val(&values) as _);
    // SAFETY: the pointer and the length describe `values`.
    check(unsafe {
        libc::getsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, libc::SO_MEMINFO, pointer, &mut length)
    })?;
    Ok(values[libc::SK_MEMINFO_DROPS as usize])
}

fn check(result: c_int) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}
