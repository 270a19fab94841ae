//! A one-to-one kernel SCTP socket (RFC 6458), with the layouts of `<linux/sctp.h>`.
#![expect(unsafe_code, reason = "no safe crate has SCTP's socket options and control messages")]

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use socket2::{Domain, MsgHdr, Protocol, SockAddr, Type};

use crate::backend::{Message, Streams, enlarge_buffers, route_source};
use crate::limits;

const EVENTS: i32 = 11;
const BINDX_ADD: i32 = 100;
const CONNECTX: i32 = 110;
const SPP_HB_ENABLE: u32 = 1;
const ASSOC_CHANGE: u16 = 0x8001;
const RESTART: u16 = 2;
/// Unanswered tries after which a multi-homed association changes its path.
const PATH_RETRANSMISSIONS: u16 = 2;

/// What one read gave.
pub(super) enum Read {
    /// Part of a message, or all of it.
    Data {
        length: usize,
        stream: u16,
        ppid: u32,
        last: bool,
    },
    Restarted,
    /// A notification that a later read repeats as an error or as the end.
    Other,
    End,
}

pub(super) struct Socket(socket2::Socket);

impl Socket {
    /// A socket that can hold `addresses`. An IPv6 one takes IPv4 addresses too.
    pub(super) fn new<'a>(addresses: impl IntoIterator<Item = &'a IpAddr>) -> io::Result<Self> {
        let domain = if addresses.into_iter().any(IpAddr::is_ipv6) { Domain::IPV6 } else { Domain::IPV4 };
        let socket = Self(socket2::Socket::new(domain, Type::STREAM.nonblocking(), Some(Protocol::SCTP))?);
        socket.tune()?;
        Ok(socket)
    }

    /// Accepted sockets inherit all of this.
    fn tune(&self) -> io::Result<()> {
        let ms = |time: Duration| time.as_millis() as u32;
        enlarge_buffers(&self.0, limits::RECEIVE_WINDOW)?;
        self.set(libc::SCTP_NODELAY, &1i32.to_ne_bytes())?;
        self.set(libc::SCTP_RECVRCVINFO, &1i32.to_ne_bytes())?;
        // sctp_event_subscribe: the second octet asks for association changes.
        self.set(EVENTS, &[0, 1])?;

        let rto = [0, ms(limits::RTO_INITIAL), ms(limits::RTO_MAX), ms(limits::RTO_MIN)];
        self.set(libc::SCTP_RTOINFO, rto.map(u32::to_ne_bytes).as_flattened())?;
        self.offer(Streams::DEFAULT)?;

        let mut assocparams = [0; 20];
        assocparams[4..6].copy_from_slice(&limits::RETRANSMISSIONS.to_ne_bytes());
        self.set(libc::SCTP_ASSOCINFO, &assocparams)?;

        // The kernel adds the RTO to the heartbeat interval.
        let mut paddrparams = [0; 152];
        paddrparams[132..136].copy_from_slice(&ms(limits::HEARTBEAT / 2).to_ne_bytes());
        paddrparams[136..138].copy_from_slice(&PATH_RETRANSMISSIONS.to_ne_bytes());
        paddrparams[146..150].copy_from_slice(&SPP_HB_ENABLE.to_ne_bytes());
        self.set(libc::SCTP_PEER_ADDR_PARAMS, &paddrparams)
    }

    pub(super) fn offer(&self, streams: Streams) -> io::Result<()> {
        let init = [streams.outbound, streams.inbound, limits::INIT_RETRANSMISSIONS, 0];
        self.set(libc::SCTP_INITMSG, init.map(u16::to_ne_bytes).as_flattened())
    }

    pub(super) fn bind(&self, addresses: &[IpAddr], port: u16) -> io::Result<()> {
        // A restarted gateway must not wait for its predecessor's associations to finish closing.
        self.0.set_reuse_address(port != 0)?;
        self.set(BINDX_ADD, &packed(addresses, port))
    }

    pub(super) fn listen(&self) -> io::Result<u16> {
        self.0.listen(1024)?;
        Ok(plain(&self.0.local_addr()?)?.port())
    }

    pub(super) fn accept(&self) -> io::Result<(Self, SocketAddr)> {
        let (socket, peer) = self.0.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC)?;
        Ok((Self(socket), plain(&peer)?))
    }

    pub(super) fn connect(&self, addresses: &[IpAddr], port: u16) -> io::Result<()> {
        match self.set(CONNECTX, &packed(addresses, port)) {
            Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => Ok(()),
            result => result,
        }
    }

    /// Our address and the count of outbound streams, or why the association is not up.
    pub(super) fn established(&self, peer: SocketAddr) -> io::Result<(SocketAddr, u16)> {
        if let Some(error) = self.0.take_error()? {
            return Err(error);
        }
        let mut status = [0u8; 256];
        let mut length = status.len() as libc::socklen_t;
        let (fd, buffer) = (self.0.as_raw_fd(), status.as_mut_ptr().cast());
        // SAFETY: the kernel writes at most `length` octets, which the buffer has.
        if unsafe { libc::getsockopt(fd, libc::IPPROTO_SCTP, libc::SCTP_STATUS, buffer, &mut length) } < 0 {
            return Err(io::Error::last_os_error());
        }
        let mut local = plain(&self.0.local_addr()?)?;
        if local.ip().is_unspecified() {
            local.set_ip(route_source(peer)?);
        }
        Ok((local, u16::from_ne_bytes([status[18], status[19]])))
    }

    pub(super) fn read(&self, buffer: &mut [u8]) -> io::Result<Read> {
        let mut control = nix::cmsg_space!(libc::sctp_rcvinfo);
        let mut slices = [IoSliceMut::new(buffer)];
        let received = recvmsg::<()>(self.0.as_raw_fd(), &mut slices, Some(&mut control), MsgFlags::empty())?;
        let (length, last) = (received.bytes, received.flags.contains(MsgFlags::MSG_EOR));
        // Only data comes with an sctp_rcvinfo.
        let info = received.cmsgs()?.find_map(|message| match message {
            ControlMessageOwned::Unknown(info) => info.data_bytes.first_chunk::<12>().copied(),
            _ => None,
        });
        Ok(match (info, &buffer[..length]) {
            (_, []) => Read::End,
            (Some([s0, s1, .., p0, p1, p2, p3]), _) => {
                let (stream, ppid) = (u16::from_ne_bytes([s0, s1]), u32::from_be_bytes([p0, p1, p2, p3]));
                Read::Data { length, stream, ppid, last }
            }
            (None, &[t0, t1, _, _, _, _, _, _, s0, s1, ..])
                if [t0, t1] == ASSOC_CHANGE.to_ne_bytes() && [s0, s1] == RESTART.to_ne_bytes() =>
            {
                Read::Restarted
            }
            (None, _) => Read::Other,
        })
    }

    /// Sends a whole message or nothing. With `more`, the kernel waits to bundle the next one.
    pub(super) fn write(&self, message: &Message, more: bool) -> io::Result<()> {
        const WORD: usize = size_of::<usize>();
        // A cmsghdr, then an sctp_sndinfo.
        let mut control = [0; WORD + 8 + 16];
        let length = control.len();
        control[..WORD].copy_from_slice(&length.to_ne_bytes());
        control[WORD..][..4].copy_from_slice(&libc::IPPROTO_SCTP.to_ne_bytes());
        control[WORD + 4..][..4].copy_from_slice(&libc::SCTP_SNDINFO.to_ne_bytes());
        control[WORD + 8..][..2].copy_from_slice(&message.stream.to_ne_bytes());
        control[WORD + 12..][..4].copy_from_slice(&message.ppid.to_be_bytes());
        let data = [IoSlice::new(&message.data)];
        let flags = libc::MSG_NOSIGNAL | if more { libc::MSG_MORE } else { 0 };
        self.0.sendmsg(&MsgHdr::new().with_buffers(&data).with_control(&control), flags).map(drop)
    }

    /// Closes with an ABORT.
    pub(super) fn abort(self) {
        // Should this fail, the association is still closed, only in good order.
        let _ = self.0.set_linger(Some(Duration::ZERO));
    }

    fn set(&self, option: i32, value: &[u8]) -> io::Result<()> {
        let (fd, length) = (self.0.as_raw_fd(), value.len() as libc::socklen_t);
        // SAFETY: the kernel reads `length` octets, which `value` has.
        if unsafe { libc::setsockopt(fd, libc::IPPROTO_SCTP, option, value.as_ptr().cast(), length) } < 0 {
            return Err(io::Error::last_os_error());
        }
        Ok(())
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Socket addresses one after another, as `sctp_bindx` and `sctp_connectx` take them.
fn packed(addresses: &[IpAddr], port: u16) -> Vec<u8> {
    let mut packed = Vec::new();
    for &address in addresses {
        let address = SockAddr::from(SocketAddr::new(address, port));
        // SAFETY: a `SockAddr` holds `len` initialised octets.
        packed.extend(unsafe {
            std::slice::from_raw_parts(address.as_ptr().cast::<u8>(), address.len() as usize)
        });
    }
    packed
}

/// The address, with an IPv4-mapped one as IPv4.
fn plain(address: &SockAddr) -> io::Result<SocketAddr> {
    let address = address.as_socket().ok_or(io::ErrorKind::InvalidData)?;
    Ok(SocketAddr::new(address.ip().to_canonical(), address.port()))
}
