//! What an earlier process left attached.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::sync::atomic::Ordering;

use aya::maps::{MapData, MapInfo};
use s1n2_gtpu::xdp::{Entry, Flow, Path, place};
use s1n2_gtpu::{Direction, Endpoint, MAX_FLOWS, Route, Teid, Tunnel};

use super::maps::{Tables, from_address};
use super::{placement, program};
use crate::host::Host;
use crate::locals::Locals;
use crate::{Config, Mode};

/// A program of ours whose process has ended, and which serves our addresses or sits on our interfaces.
pub(super) struct Earlier {
    pub(super) id: u32,
    /// Its maps, if they are in a layout that we read and it served one of our addresses.
    tables: Option<Tables>,
    pins: Option<PathBuf>,
}

impl Earlier {
    /// `bound` are the addresses whose being in use does not show that a program's process lives.
    pub(super) fn find(host: &mut Host, config: &Config, locals: &Locals, bound: &Locals) -> Vec<Self> {
        let links = host.links().unwrap_or_default();
        let ours: Vec<_> = [Mode::Native, Mode::Generic]
            .into_iter()
            .flat_map(|mode| placement::interfaces(host, locals, mode).unwrap_or_default())
            .filter_map(|link| Some(link.program?.1))
            .collect();
        let mut ids: Vec<_> = links.iter().filter_map(|link| Some(link.program?.1)).collect();
        ids.sort_unstable();
        ids.dedup();

        let in_use =
            |address| UdpSocket::bind(address).is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse);
        let examine = |id| {
            let mut earlier = Self::open(id, config)?;
            let served = earlier.tables.as_ref().map_or(Vec::new(), addresses);
            if served.iter().any(|&address| !bound.contains(address) && in_use(address)) {
                return None;
            }
            earlier.tables.take_if(|_| !served.iter().any(|&address| locals.contains(address)));
            (earlier.tables.is_some() || ours.contains(&id)).then_some(earlier)
        };
        ids.into_iter().filter_map(examine).collect()
    }

    /// `None` unless it is a program of ours.
    fn open(id: u32, config: &Config) -> Option<Self> {
        let pins = program::pins(&config.pin_folder, id);
        if pins.is_dir() {
            let tables = Tables::open(|name| MapData::from_pin(pins.join(name)).map_err(io::Error::other));
            return Some(Self { id, tables: tables.ok(), pins: Some(pins) });
        }
        let info = aya::programs::loaded_programs().flatten().find(|info| info.id() == id)?;
        if info.name_as_str() != Some(program::NAME) {
            return None;
        }
        let maps: Vec<_> = info.map_ids().ok()??.into_iter().flat_map(MapInfo::from_id).collect();
        let tables = Tables::open(|name| {
            let map =
                maps.iter().find(|map| map.name_as_str() == Some(name)).ok_or(io::ErrorKind::NotFound)?;
            MapData::from_id(map.id()).map_err(io::Error::other)
        });
        Some(Self { id, tables: tables.ok(), pins: None })
    }

    pub(super) fn tunnels(&self) -> Vec<(Teid, Tunnel)> {
        let Some(tables) = &self.tables else { return Vec::new() };
        let slot_mask = tables.settings[0].slot_mask;
        let tunnel_in = |slot| {
            let entry =
                tables.slots.get(place(Teid(slot), slot_mask) as usize)?.entry.load(Ordering::Acquire);
            (entry != 0).then(|| read(tables, Entry(entry), slot))?
        };
        (0..=slot_mask).filter_map(tunnel_in).collect()
    }

    /// Takes it off the interfaces that still have it, and names those.
    pub(super) fn remove(self, host: &mut Host) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for link in host.links()? {
            if let Some((mode, _)) = link.program.filter(|&(_, id)| id == self.id) {
                host.set_program(link.index, mode, None)?;
                names.push(link.name);
            }
        }
        self.pins.as_deref().map(program::unpin);
        Ok(names)
    }
}

fn addresses(tables: &Tables) -> Vec<SocketAddr> {
    let locals = tables.settings[0].locals.iter().take_while(|local| local.port != 0);
    locals
        .map(|local| SocketAddr::new(from_address(local.address), u16::from_be(local.port as u16)))
        .collect()
}

fn read(tables: &Tables, entry: Entry, slot: u32) -> Option<(Teid, Tunnel)> {
    let slot_mask = tables.settings[0].slot_mask;
    let path = tables.paths.get(entry.path(slot_mask) as usize)?;
    let route_on = |path: &Path, teid| Route {
        to: Endpoint { address: from_address(path.hop.destination), teid: Teid(teid) },
        dscp: path.dscp,
    };
    let (from, also_from, route) =
        (from_address(path.from), from_address(path.also_from), route_on(path, entry.target()));
    let tunnel = match path.direction() {
        Direction::Uplink => {
            Tunnel::Uplink { from, also_from: (also_from != from).then_some(also_from), route, qfi: path.qfi }
        }
        Direction::Relay => Tunnel::Relay { from, route },
        Direction::Downlink if path.has_flows == 0 => {
            Tunnel::Downlink { from, default: route, flows: [None; MAX_FLOWS] }
        }
        Direction::Downlink => {
            let bearer = |flow: &Flow| {
                let path = tables.paths.get(usize::from(flow.path)).filter(|_| flow.path != 0)?;
                Some((flow.qfi as u8, route_on(path, flow.teid)))
            };
            let [default, dedicated @ ..] = tables.flows.get(entry.target() as usize)?;
            Tunnel::Downlink { from, default: bearer(default)?.1, flows: dedicated.each_ref().map(bearer) }
        }
    };
    Some((entry.teid(slot, slot_mask), tunnel))
}
