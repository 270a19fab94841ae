//! Interfaces, and the XDP programs on them.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsRawFd, BorrowedFd};

use super::Host;
use super::netlink::{Attributes, attribute, number};
use crate::Mode;

const IFINFOMSG: usize = 16;

/// What sort of interface it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// The loopback interface.
    Loopback,
    /// One end of a veth pair.
    Veth,
    /// A VLAN on another interface of this namespace.
    Vlan {
        /// That interface's index.
        parent: u32,
        /// The four octets that it adds to a frame.
        tag: [u8; 4],
    },
    /// Any other that has Ethernet frames.
    Ethernet,
    /// One that has none, such as a tunnel.
    Other,
}

/// An interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    /// Its index.
    pub index: u32,
    /// Its name.
    pub name: String,
    /// Its sort.
    pub kind: Kind,
    /// The largest IP packet that it sends.
    pub mtu: u32,
    /// Whether it is up and has a carrier.
    pub running: bool,
    pub(crate) hardware: [u8; 6],
    /// The mode and the identifier of its XDP program.
    pub(crate) program: Option<(Mode, u32)>,
}

impl Link {
    fn read(body: &[u8]) -> Option<Self> {
        const VLAN_ID: u16 = 1;
        const VLAN_PROTOCOL: u16 = 5;
        const XDP_ATTACHED: u16 = 2;
        const XDP_PROGRAM_ID: u16 = 4;

        let attributes = Attributes::after(IFINFOMSG, body);
        let (info, xdp) = (attributes.nested(libc::IFLA_LINKINFO), attributes.nested(libc::IFLA_XDP));
        let vlan = || {
            let data = info.nested(libc::IFLA_INFO_DATA);
            let [a, b] = *data.get(VLAN_PROTOCOL)?.first_chunk()?;
            let [c, d] = u16::from_ne_bytes(*data.get(VLAN_ID)?.first_chunk()?).to_be_bytes();
            let here = attributes.get(libc::IFLA_LINK_NETNSID).is_none();
            here.then_some(Kind::Vlan { parent: attributes.number(libc::IFLA_LINK)?, tag: [a, b, c, d] })
        };
        let kind = match (
            u16::from_ne_bytes(*body.get(2..)?.first_chunk()?),
            info.text(libc::IFLA_INFO_KIND).as_str(),
        ) {
            (libc::ARPHRD_LOOPBACK, _) => Kind::Loopback,
            (libc::ARPHRD_ETHER, "veth") => Kind::Veth,
            (libc::ARPHRD_ETHER, "vlan") => vlan().unwrap_or(Kind::Ethernet),
            (libc::ARPHRD_ETHER, _) => Kind::Ethernet,
            _ => Kind::Other,
        };
        let mode = if xdp.get(XDP_ATTACHED) == Some(&[2]) { Mode::Generic } else { Mode::Native };
        Some(Self {
            index: number(body, 4)?,
            name: attributes.text(libc::IFLA_IFNAME),
            kind,
            mtu: attributes.number(libc::IFLA_MTU)?,
            running: number(body, 8)? & libc::IFF_LOWER_UP as u32 != 0,
            hardware: attributes
                .get(libc::IFLA_ADDRESS)
                .and_then(|octets| octets.try_into().ok())
                .unwrap_or_default(),
            program: xdp.number(XDP_PROGRAM_ID).map(|id| (mode, id)),
        })
    }
}

/// What a driver says that it can do in native XDP.
#[derive(Clone, Copy)]
pub(crate) struct Features {
    pub(crate) runs_programs: bool,
    pub(crate) redirects: bool,
    /// Whether it sends frames that a program hands it. A veth does only while its peer polls for them.
    pub(crate) sends_frames: bool,
}

fn selecting(index: u32) -> Vec<u8> {
    [[0; 4], index.to_ne_bytes(), [0; 4], [0; 4]].concat()
}

impl Host {
    /// The interface with this index.
    pub fn link(&mut self, index: u32) -> io::Result<Link> {
        Link::read(&self.routing.get(libc::RTM_GETLINK, &[&selecting(index)])?)
            .ok_or(io::ErrorKind::InvalidData.into())
    }

    pub(crate) fn links(&mut self) -> io::Result<Vec<Link>> {
        let answers = self.routing.ask(libc::RTM_GETLINK, libc::NLM_F_DUMP, &[&selecting(0)])?;
        Ok(answers.iter().filter_map(|body| Link::read(body)).collect())
    }

    /// The interface that has this address.
    pub fn link_of(&mut self, address: IpAddr) -> io::Result<Link> {
        const LOOPBACK: u32 = 1;
        let owner = super::addresses()?.into_iter().find(|&(own, _)| own == address).map(|(_, index)| index);
        self.link(owner.or(address.is_loopback().then_some(LOOPBACK)).ok_or(io::ErrorKind::AddrNotAvailable)?)
    }

    /// The interface under all VLANs, with their tags, outermost first.
    pub(crate) fn trunk(&mut self, mut link: Link) -> io::Result<(Link, Vec<[u8; 4]>)> {
        let mut tags = Vec::new();
        while let Kind::Vlan { parent, tag } = link.kind {
            tags.insert(0, tag);
            link = self.link(parent)?;
        }
        Ok((link, tags))
    }

    /// `None` before Linux 6.3, which cannot tell.
    pub(crate) fn features(&mut self, index: u32) -> Option<Features> {
        const GENLMSGHDR: usize = 4;
        const DEVICE_GET: u8 = 1;
        const DEVICE_INDEX: u16 = 1;
        const DEVICE_XDP_FEATURES: u16 = 3;

        let generic = self.generic.as_mut()?;
        let name = attribute(libc::CTRL_ATTR_FAMILY_NAME as u16, b"netdev\0");
        let family = generic
            .get(libc::GENL_ID_CTRL as u16, &[&[libc::CTRL_CMD_GETFAMILY as u8, 1, 0, 0], &name])
            .ok()?;
        let family =
            *Attributes::after(GENLMSGHDR, &family).get(libc::CTRL_ATTR_FAMILY_ID as u16)?.first_chunk()?;
        let request = [&[DEVICE_GET, 1, 0, 0][..], &attribute(DEVICE_INDEX, &index.to_ne_bytes())];
        let device = generic.get(u16::from_ne_bytes(family), &request).ok()?;
        let bits = u64::from_ne_bytes(
            *Attributes::after(GENLMSGHDR, &device).get(DEVICE_XDP_FEATURES)?.first_chunk()?,
        );
        Some(Features { runs_programs: bits & 1 != 0, redirects: bits & 2 != 0, sends_frames: bits & 4 != 0 })
    }

    /// Puts a program on an interface, in place of the one that is there, or takes that off. The interface
    /// itself then holds the program and its maps, whatever becomes of this process.
    pub(crate) fn set_program(
        &mut self,
        index: u32,
        mode: Mode,
        program: Option<BorrowedFd<'_>>,
    ) -> io::Result<()> {
        const XDP_FD: u16 = 1;
        const XDP_FLAGS: u16 = 3;

        let flags: u32 = if mode == Mode::Generic { 2 } else { 4 };
        let fd = program.map_or(-1, |program| program.as_raw_fd());
        let xdp = [attribute(XDP_FD, &fd.to_ne_bytes()), attribute(XDP_FLAGS, &flags.to_ne_bytes())].concat();
        let request = [&selecting(index)[..], &attribute(libc::IFLA_XDP | libc::NLA_F_NESTED as u16, &xdp)];
        self.routing.ask(libc::RTM_SETLINK, 0, &request).map(drop)
    }
}
