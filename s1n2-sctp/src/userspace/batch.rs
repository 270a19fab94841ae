//! Many datagrams in one system call, each with its own local address.
#![expect(unsafe_code, reason = "nix's batch calls share one control message among all datagrams")]

use std::io;
use std::mem::zeroed;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::ptr::null_mut;

use nix::sys::socket::{SockaddrLike, SockaddrStorage};
use socket2::{SockAddr, Socket};

/// Datagrams in one call.
pub(super) const BATCH: usize = 32;
const MAX_DATAGRAM: usize = 64 * 1024;

/// A control message that holds the local address of a datagram of either family.
#[repr(C)]
#[derive(Clone, Copy)]
struct Control {
    header: libc::cmsghdr,
    info: Info,
}

#[repr(C)]
#[derive(Clone, Copy)]
union Info {
    v4: libc::in_pktinfo,
    v6: libc::in6_pktinfo,
}

impl Control {
    fn from_address(local: IpAddr) -> Self {
        // SAFETY: these are C structures of integers.
        let mut control: Self = unsafe { zeroed() };
        let (level, kind, size) = match local {
            IpAddr::V4(local) => {
                control.info.v4.ipi_spec_dst.s_addr = u32::from_ne_bytes(local.octets());
                (libc::IPPROTO_IP, libc::IP_PKTINFO, size_of::<libc::in_pktinfo>())
            }
            IpAddr::V6(local) => {
                control.info.v6.ipi6_addr.s6_addr = local.octets();
                (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, size_of::<libc::in6_pktinfo>())
            }
        };
        (control.header.cmsg_level, control.header.cmsg_type) = (level, kind);
        control.header.cmsg_len = (size_of::<libc::cmsghdr>() + size) as _;
        control
    }

    /// Where the datagram was sent, unless that was a broadcast or multicast address.
    fn address(&self) -> Option<IpAddr> {
        // SAFETY: the union began as zeros, and any octets make a valid value of either field.
        let (v4, v6) = unsafe { (self.info.v4, self.info.v6) };
        let address = match (self.header.cmsg_level, self.header.cmsg_type) {
            (libc::IPPROTO_IP, libc::IP_PKTINFO) if v4.ipi_addr.s_addr == v4.ipi_spec_dst.s_addr => {
                IpAddr::from(Ipv4Addr::from(v4.ipi_addr.s_addr.to_ne_bytes()))
            }
            (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => v6.ipi6_addr.s6_addr.into(),
            _ => return None,
        };
        (!address.is_multicast()).then_some(address)
    }
}

pub(super) struct Datagram<T> {
    pub(super) local: IpAddr,
    pub(super) peer: SocketAddr,
    pub(super) payload: T,
}

/// Room for one batch. Only the pages that datagrams reach become resident.
pub(super) struct Buffers(Vec<u8>);

impl Buffers {
    pub(super) fn new() -> Self {
        Self(vec![0; BATCH * MAX_DATAGRAM])
    }

    /// Reads a batch, and says whether it was full.
    pub(super) fn receive(&mut self, socket: &Socket) -> io::Result<(Vec<Datagram<&[u8]>>, bool)> {
        // SAFETY: these are C structures of integers and pointers.
        let (mut headers, mut slices, mut names, mut controls): (
            [libc::mmsghdr; BATCH],
            [libc::iovec; BATCH],
            [libc::sockaddr_in6; BATCH],
            [Control; BATCH],
        ) = unsafe { zeroed() };
        let parts = slices.iter_mut().zip(&mut names).zip(&mut controls).zip(self.0.chunks_mut(MAX_DATAGRAM));
        for (header, (((slice, name), control), buffer)) in headers.iter_mut().zip(parts) {
            *slice = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
            let name = std::ptr::from_mut(name).cast();
            point(&mut header.msg_hdr, slice, name, size_of::<libc::sockaddr_in6>() as u32, control);
        }
        // SAFETY: each header points to buffers of the stated sizes that outlive the call.
        let count =
            unsafe { libc::recvmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), BATCH as u32, 0, null_mut()) };
        let count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;

        let datagrams = self.0.chunks(MAX_DATAGRAM).take(count).enumerate().filter_map(|(index, buffer)| {
            let header = &headers[index];
            let name = std::ptr::from_ref(&names[index]).cast();
            // SAFETY: the kernel wrote a socket address of this length there.
            let name = unsafe { SockaddrStorage::from_raw(name, Some(header.msg_hdr.msg_namelen)) }?;
            let v4 = name.as_sockaddr_in().map(|&name| SocketAddr::from(name));
            let peer = v4.or_else(|| name.as_sockaddr_in6().map(|&name| name.into()))?;
            Some(Datagram {
                local: controls[index].address()?,
                peer,
                payload: buffer.get(..header.msg_len as usize)?,
            })
        });
        Ok((datagrams.collect(), count == BATCH))
    }
}

/// Sends up to one batch, and returns how many went. An error is that of the first datagram.
pub(super) fn send(socket: &Socket, datagrams: &[Datagram<Vec<u8>>]) -> io::Result<usize> {
    let part = |datagram: &Datagram<Vec<u8>>| {
        let payload = &datagram.payload;
        let slice = libc::iovec { iov_base: payload.as_ptr().cast_mut().cast(), iov_len: payload.len() };
        (slice, SockAddr::from(datagram.peer), Control::from_address(datagram.local))
    };
    let mut parts: Vec<_> = datagrams.iter().take(BATCH).map(part).collect();
    let count = parts.len() as u32;
    // SAFETY: this is a C structure of integers and pointers.
    let mut headers: [libc::mmsghdr; BATCH] = unsafe { zeroed() };
    for (header, (slice, name, control)) in headers.iter_mut().zip(&mut parts) {
        let control_length = control.header.cmsg_len;
        point(&mut header.msg_hdr, slice, name.as_ptr().cast_mut().cast(), name.len(), control);
        header.msg_hdr.msg_controllen = control_length;
    }
    // SAFETY: the first `count` headers point to buffers of the stated sizes that outlive the call,
    // and the kernel only reads those.
    let sent = unsafe { libc::sendmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), count, 0) };
    usize::try_from(sent).map_err(|_| io::Error::last_os_error())
}

fn point(
    header: &mut libc::msghdr,
    slice: *mut libc::iovec,
    name: *mut libc::c_void,
    name_length: libc::socklen_t,
    control: *mut Control,
) {
    (header.msg_iov, header.msg_iovlen) = (slice, 1);
    (header.msg_name, header.msg_namelen) = (name, name_length);
    (header.msg_control, header.msg_controllen) = (control.cast(), size_of::<Control>() as _);
}
