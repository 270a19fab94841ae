//! The addresses that we receive GTP-U on, and which of them to send from.

use std::net::{IpAddr, SocketAddr};

use s1n2_gtpu::xdp::MAX_LOCALS;

use crate::{Config, Error, Side, host};

#[derive(Clone, Default)]
pub(crate) struct Locals(Vec<(Side, SocketAddr)>);

impl Locals {
    pub(crate) fn of(config: &Config) -> Result<Self, Error> {
        let mut locals = Self::default();
        for side in [Side::S1, Side::N3] {
            let leg = config.leg(side);
            for &address in &leg.addresses {
                for address in expand(address)? {
                    locals.add(side, SocketAddr::new(address, leg.port))?;
                }
            }
        }
        Ok(locals)
    }

    /// Returns whether the address is new on this side.
    pub(crate) fn add(&mut self, side: Side, address: SocketAddr) -> Result<bool, Error> {
        if self.0.contains(&(side, address)) {
            return Ok(false);
        }
        if !self.contains(address) && self.distinct().count() == MAX_LOCALS {
            return Err(Error::TooManyAddresses);
        }
        self.0.push((side, address));
        Ok(true)
    }

    pub(crate) fn contains(&self, address: SocketAddr) -> bool {
        self.0.iter().any(|&(_, local)| local == address)
    }

    /// Each address once, with the first side that has it.
    pub(crate) fn distinct(&self) -> impl Iterator<Item = (Side, SocketAddr)> {
        let first = |place: usize, address| self.0[..place].iter().all(|&(_, earlier)| earlier != address);
        self.0
            .iter()
            .enumerate()
            .filter(move |&(place, local)| first(place, local.1))
            .map(|(_, &local)| local)
    }

    pub(crate) fn on(&self, side: Side) -> impl Iterator<Item = SocketAddr> {
        self.0.iter().filter(move |local| local.0 == side).map(|local| local.1)
    }

    /// Our address toward a peer. Among several on its side, the source of the route to it is preferred.
    pub(crate) fn source(&self, side: Side, peer: IpAddr) -> Option<SocketAddr> {
        let mut fitting: Vec<_> = self.on(side).filter(|local| local.is_ipv4() == peer.is_ipv4()).collect();
        fitting.sort_by_key(|local| local.ip().is_loopback() != peer.is_loopback());
        let routed = (fitting.len() > 1).then(|| host::source_toward(peer).ok()).flatten();
        fitting.iter().find(|local| Some(local.ip()) == routed).or(fitting.first()).copied()
    }
}

/// The addresses that a configured one stands for.
fn expand(address: IpAddr) -> Result<Vec<IpAddr>, Error> {
    if !address.is_unspecified() {
        return Ok(vec![address.to_canonical()]);
    }
    let all = host::addresses().map_err(|error| Error::System("list the host's addresses", error))?;
    let usable = |own: &IpAddr| match own {
        IpAddr::V4(_) => address.is_ipv4(),
        IpAddr::V6(own) => address.is_ipv6() && !own.is_unicast_link_local(),
    };
    Ok(all.into_iter().map(|(own, _)| own).filter(usable).collect())
}
