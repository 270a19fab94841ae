//! What the kernel knows of this network namespace: interfaces, routes and neighbours.

mod link;
mod netlink;
mod route;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::time::Duration;

pub use link::{Kind, Link};
pub use route::Route;
pub(crate) use route::{Change, Changes};

use netlink::Netlink;

/// The kernel answers at once; this only keeps a lost answer from stopping us for good.
const PATIENCE: Duration = Duration::from_secs(10);

/// A connection to the kernel, in the network namespace of the thread that opened it.
pub struct Host {
    routing: Netlink,
    /// These two are absent where the kernel lacks them.
    generic: Option<Netlink>,
    ipsec: Option<Netlink>,
}

impl Host {
    /// Connects.
    pub fn open() -> io::Result<Self> {
        let open = |protocol| Netlink::open(protocol, 0, PATIENCE);
        Ok(Self {
            routing: open(libc::NETLINK_ROUTE)?,
            generic: open(libc::NETLINK_GENERIC).ok(),
            ipsec: open(libc::NETLINK_XFRM).ok(),
        })
    }
}

/// Every address that can be bound, with the index of its interface.
pub fn addresses() -> io::Result<Vec<(IpAddr, u32)>> {
    const IFADDRMSG: usize = 8;
    let answers = Netlink::open(libc::NETLINK_ROUTE, 0, PATIENCE)?.ask(
        libc::RTM_GETADDR,
        libc::NLM_F_DUMP,
        &[&[0; IFADDRMSG]],
    )?;
    let read = |body: &Vec<u8>| {
        let attributes = netlink::Attributes::after(IFADDRMSG, body);
        let address =
            netlink::address(attributes.get(libc::IFA_LOCAL).or(attributes.get(libc::IFA_ADDRESS))?)?;
        let tentative = u32::from(*body.get(2)?) & libc::IFA_F_TENTATIVE != 0;
        (!tentative).then_some((address, netlink::number(body, 4)?))
    };
    Ok(answers.iter().filter_map(read).collect())
}

/// The address that the kernel would send to this peer from. Nothing is sent.
pub fn source_toward(peer: IpAddr) -> io::Result<IpAddr> {
    let any: IpAddr =
        if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect((peer, s1n2_gtpu::PORT))?;
    Ok(socket.local_addr()?.ip())
}
