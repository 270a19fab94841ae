//! The UDP socket of one of our addresses.

use std::io;
use std::net::{Shutdown, SocketAddr};

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, Socket, Type};

use super::batch;
use crate::Side;

/// Some 3,000 full-size packets in each direction. The kernel uses the memory only while they wait.
const QUEUE_OCTETS: usize = 4 << 20;

pub(crate) struct Listener {
    /// The first side that has this address.
    pub(super) side: Side,
    pub(super) address: SocketAddr,
    pub(super) socket: Socket,
}

impl Listener {
    pub(super) fn bind(side: Side, address: SocketAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        socket.bind(&address.into())?;
        // Only CAP_NET_ADMIN can exceed the system's limit.
        if setsockopt(&socket, sockopt::RcvBufForce, &QUEUE_OCTETS).is_err() {
            socket.set_recv_buffer_size(QUEUE_OCTETS)?;
        }
        if setsockopt(&socket, sockopt::SndBufForce, &QUEUE_OCTETS).is_err() {
            socket.set_send_buffer_size(QUEUE_OCTETS)?;
        }
        // It only saves time, so a kernel without it will do.
        let _ = setsockopt(&socket, sockopt::UdpGroSegment, &true);
        if address.is_ipv4() {
            batch::allow_fragmentation(&socket)?;
        }
        Ok(Self { side, address, socket })
    }

    /// Makes every receive return at once.
    pub(super) fn interrupt(&self) {
        // Linux does that and then reports that the socket is not connected.
        let _ = self.socket.shutdown(Shutdown::Read);
    }

    /// How many datagrams the kernel has dropped because we fell behind.
    pub(super) fn overruns(&self) -> u64 {
        batch::drops(&self.socket).unwrap_or(0).into()
    }
}
