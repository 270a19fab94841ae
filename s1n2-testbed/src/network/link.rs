//! Makes and sets up interfaces in the calling thread's namespace, with no outside tool.

use std::io;
use std::net::{IpAddr, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};

use nix::net::if_::if_nametoindex;
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket};

const CREATE: i32 = libc::NLM_F_CREATE | libc::NLM_F_EXCL;

/// Makes a veth pair whose end `peer` is in another namespace.
pub(super) fn add_veth(name: &str, peer: &str, namespace: RawFd) -> io::Result<()> {
    const VETH_INFO_PEER: u16 = 1;
    let peer = [link(peer, 0), attribute(libc::IFLA_NET_NS_FD, &namespace.to_ne_bytes())].concat();
    let data = attribute(libc::IFLA_INFO_DATA, &attribute(VETH_INFO_PEER, &peer));
    let info = [attribute(libc::IFLA_INFO_KIND, b"veth"), data].concat();
    request(libc::RTM_NEWLINK, CREATE, &[link(name, 0), attribute(libc::IFLA_LINKINFO, &info)].concat())
}

pub(super) fn set_up(name: &str) -> io::Result<()> {
    request(libc::RTM_SETLINK, 0, &link(name, libc::IFF_UP as u32))
}

/// Adds an address in a /24 or a /64, usable at once.
pub(super) fn add_address(name: &str, address: IpAddr) -> io::Result<()> {
    let (family, prefix, octets) = match address {
        IpAddr::V4(address) => (libc::AF_INET, 24, address.octets().to_vec()),
        IpAddr::V6(address) => (libc::AF_INET6, 64, address.octets().to_vec()),
    };
    let header = [[family as u8, prefix, libc::IFA_F_NODAD as u8, 0], if_nametoindex(name)?.to_ne_bytes()];
    request(
        libc::RTM_NEWADDR,
        CREATE,
        &[header.as_flattened(), &attribute(libc::IFA_LOCAL, &octets)].concat(),
    )
}

/// Makes the interface finish its checksums, as a NIC has by the time a frame is on the wire.
pub(super) fn finish_checksums(name: &str) -> io::Result<()> {
    const ETHTOOL_STXCSUM: u32 = 0x17;
    ethtool(name, [ETHTOOL_STXCSUM, 0])
}

/// Lets a veth take the frames that XDP sends from its other end: turning GRO on makes it poll.
pub(super) fn accept_xdp_frames(name: &str) -> io::Result<()> {
    const ETHTOOL_SGRO: u32 = 0x2c;
    ethtool(name, [ETHTOOL_SGRO, 1])
}

#[expect(unsafe_code, reason = "no safe crate has this ioctl")]
fn ethtool(name: &str, mut command: [u32; 2]) -> io::Result<()> {
    let socket = UdpSocket::bind("0.0.0.0:0")?;
    let mut ifr_name = [0; libc::IFNAMSIZ];
    ifr_name.iter_mut().zip(name.bytes()).for_each(|(to, octet)| *to = octet as libc::c_char);
    let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_data: command.as_mut_ptr().cast() };
    let mut request = libc::ifreq { ifr_name, ifr_ifru };
    // SAFETY: the request points to an ethtool_value, which outlives the call.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) };
    Ok(nix::errno::Errno::result(result).map(drop)?)
}

/// An ifinfomsg that sets `flags`, and the interface's name.
fn link(name: &str, flags: u32) -> Vec<u8> {
    let header = [0, 0, flags, flags].map(u32::to_ne_bytes);
    [header.as_flattened(), &attribute(libc::IFLA_IFNAME, format!("{name}\0").as_bytes())].concat()
}

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let padding = &[0; 3][..value.len().wrapping_neg() % 4];
    [[4 + value.len() as u16, kind].map(u16::to_ne_bytes).as_flattened(), value, padding].concat()
}

fn request(kind: u16, flags: i32, body: &[u8]) -> io::Result<()> {
    let netlink =
        socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::NetlinkRoute)?;
    let length = (16 + body.len() as u32).to_ne_bytes();
    let kind_and_flags = [kind, (flags | libc::NLM_F_REQUEST | libc::NLM_F_ACK) as u16].map(u16::to_ne_bytes);
    let message = [&length, kind_and_flags.as_flattened(), &[0; 8], body].concat();
    send(netlink.as_raw_fd(), &message, MsgFlags::empty())?;
    // The acknowledgement is a header, then an error number.
    let mut answer = [0; 20];
    recv(netlink.as_raw_fd(), &mut answer, MsgFlags::empty())?;
    let [.., a, b, c, d] = answer;
    match i32::from_ne_bytes([a, b, c, d]) {
        0 => Ok(()),
        error => Err(io::Error::from_raw_os_error(-error)),
    }
}
