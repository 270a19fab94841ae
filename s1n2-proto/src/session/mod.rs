//! A PDN connection, which is one PDU session, and its bearers, which are its QoS flows.
//!
//! A session holds what the core wants (flows and rules), what the phone has been told, and what the
//! eNB has set up. Messages from the core change only the first; `bearers.rs` then works the other
//! two toward it, whenever the phone is there to be told.

mod bearer_resources;
mod bearers;
mod core_requests;
mod pdn_connectivity;
mod radio;
mod resources;
pub(crate) mod rules;
mod tunnels;

use std::net::{IpAddr, Ipv6Addr};

use oxirush_nas::nas_eps::TftPacketFilter;
use s1n2_gtpu::{Endpoint, Teid};

pub(crate) use self::resources::Pending;
use self::rules::Rules;
use crate::ids::{Ebi, IdSet, Psi, Pti, Qfi};
use crate::phone::Retry;
use crate::qos::{Qos, Rates};
use crate::wire::eps::esm::{Extras, Refused};
use crate::wire::eps::parse::Step;
use crate::wire::eps::{Address, PdnType};
use crate::wire::fivegs::gsm;
use crate::{BearerStatus, Config, SessionStatus, Time};

pub(crate) struct Session {
    pub(crate) psi: Psi,
    state: State,
    /// As it goes on the wire; empty until the phone or the core names it.
    pub(crate) apn: Box<[u8]>,
    /// What the phone asked for.
    pub(crate) pdn_type: PdnType,
    pub(crate) address: Address,
    pub(crate) ambr: Rates,
    pub(crate) flows: Vec<(Qfi, Qos)>,
    pub(crate) rules: Rules,
    /// The default bearer is the first.
    pub(crate) bearers: Vec<Bearer>,
    n3: Option<N3>,
    /// When the UPF last said that it does not know the tunnel.
    refused: Option<Time>,
    /// Our request to the core.
    pub(crate) request: Option<Box<Request>>,
    /// The phone's request, until it has its answer.
    owed: Option<(Refused, Pti)>,
    extras: Option<Box<Extras>>,
    /// The core's Modification Command, until the phone has all of it.
    command: Option<Command>,
    /// Flows that the radio or the phone would not have, until the core is told.
    lost: IdSet,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Requested,
    Active,
    /// It stays until the phone has dropped its bearers, for this ESM cause, and the core has released it.
    Ending(u8),
}

#[derive(Clone, Copy)]
struct N3 {
    upf: Endpoint,
    teid: Teid,
}

pub(crate) struct Request {
    pti: Pti,
    releases: bool,
    retry: Retry,
    sent: bool,
}

#[derive(Clone, Copy)]
struct Command {
    pti: Pti,
    refused: bool,
}

pub(crate) struct Bearer {
    pub(crate) ebi: Ebi,
    pub(crate) qfi: Qfi,
    /// What the phone holds.
    pub(crate) told: Option<Terms>,
    change: Option<Box<Change>>,
    radio: Radio,
    uplink: Option<Teid>,
    /// The other eNB of a handover, whose uplink is accepted too.
    also_from: Option<IpAddr>,
}

/// All that a phone knows of a bearer.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Terms {
    pub(crate) qos: Qos,
    /// Of a default bearer.
    pub(crate) ambr: Option<Rates>,
    /// Of a dedicated bearer.
    pub(crate) filters: Vec<TftPacketFilter>,
}

/// A request that the phone has yet to answer, and what it holds if it accepts.
struct Change {
    step: Step,
    terms: Option<Terms>,
    retry: Retry,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Radio {
    Down,
    Requested { deadline: Time },
    Up(Endpoint),
}

impl Bearer {
    pub(crate) fn new(ebi: Ebi, qfi: Qfi) -> Self {
        Self { ebi, qfi, told: None, change: None, radio: Radio::Down, uplink: None, also_from: None }
    }

    fn downlink(&self) -> Option<Endpoint> {
        if let Radio::Up(endpoint) = self.radio { Some(endpoint) } else { None }
    }

    fn is_requested(&self) -> bool {
        matches!(self.radio, Radio::Requested { .. })
    }

    /// The QoS that the eNB was last given.
    fn qos(&self) -> Option<Qos> {
        self.change
            .as_ref()
            .and_then(|change| change.terms.as_ref())
            .or(self.told.as_ref())
            .map(|terms| terms.qos)
    }
}

impl Session {
    /// An active session with nothing in it yet.
    pub(crate) fn new(psi: Psi, apn: Box<[u8]>, pdn_type: PdnType, bearers: Vec<Bearer>) -> Self {
        Self {
            psi,
            state: State::Active,
            apn,
            pdn_type,
            address: Address::default(),
            ambr: Rates::default(),
            flows: Vec::new(),
            rules: Rules::default(),
            bearers,
            n3: None,
            refused: None,
            request: None,
            owed: None,
            extras: None,
            command: None,
            lost: IdSet::default(),
        }
    }

    pub(crate) fn is_active(&self) -> bool {
        self.state == State::Active
    }

    /// Whether the core still has it, as far as we know.
    pub(crate) fn is_held(&self) -> bool {
        self.is_active() || self.request.as_ref().is_some_and(|request| request.releases)
    }

    /// Whether one of its tunnels ends at this peer.
    pub(crate) fn uses(&self, peer: IpAddr) -> bool {
        self.bearers
            .iter()
            .filter_map(Bearer::downlink)
            .chain(self.n3.map(|n3| n3.upf))
            .any(|end| end.address == peer)
    }

    fn flow(&self, qfi: Qfi) -> Option<Qos> {
        self.flows.iter().find(|(known, _)| *known == qfi).map(|&(_, qos)| qos)
    }

    /// What the phone should hold of a bearer, if it should have it at all.
    fn terms(&self, at: usize, config: &Config) -> Option<Terms> {
        let bearer = self.bearers.get(at).filter(|_| self.is_active())?;
        let qos = self.flow(bearer.qfi)?.for_bearer(config, at == 0);
        if at == 0 {
            return Some(Terms { qos, ambr: Some(self.ambr), filters: Vec::new() });
        }
        let filters = self.rules.template(bearer.qfi, bearer.ebi);
        (!filters.is_empty()).then_some(Terms { qos, ambr: None, filters })
    }

    /// The flows that have filters and no bearer. Without filters a flow rides on the default bearer.
    fn flows_without_bearer(&self) -> impl Iterator<Item = Qfi> {
        let lacks = |qfi: &Qfi| {
            self.is_active()
                && self.bearers.iter().all(|bearer| bearer.qfi != *qfi)
                && self.rules.has_filters(*qfi)
        };
        self.flows.iter().map(|&(qfi, _)| qfi).filter(lacks)
    }

    /// The flows with a filter that EPS has no room or no form for. The phone would send its packets on the wrong flow.
    fn unfit_flows(&self) -> impl Iterator<Item = Qfi> {
        let dedicated = self
            .flows
            .iter()
            .map(|&(qfi, _)| qfi)
            .filter(|&qfi| self.is_active() && qfi != self.bearers[0].qfi);
        dedicated.filter(|&qfi| !self.rules.fits(qfi))
    }

    /// Whether the phone has yet to hear or accept something.
    fn has_news(&self, config: &Config) -> bool {
        let differs = |(at, bearer): (usize, &Bearer)| match self.terms(at, config) {
            None if at == 0 && self.is_active() => false,
            terms => bearer.change.is_some() || terms != bearer.told,
        };
        self.bearers.iter().enumerate().any(differs)
            || self.flows_without_bearer().chain(self.unfit_flows()).next().is_some()
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let radio = |bearer: &Bearer| {
            if let Radio::Requested { deadline } = bearer.radio { Some(deadline) } else { None }
        };
        let changes = self
            .bearers
            .iter()
            .filter_map(|bearer| bearer.change.as_ref())
            .map(|change| change.retry.deadline);
        let request = self.request.as_ref().map(|request| request.retry.deadline);
        self.bearers.iter().filter_map(radio).chain(changes).chain(request).min()
    }

    pub(crate) fn hasten(&mut self, to: Time) {
        self.bearers
            .iter_mut()
            .filter_map(|bearer| bearer.change.as_mut())
            .for_each(|change| change.retry.hasten(to));
    }

    pub(crate) fn status(&self) -> Option<SessionStatus> {
        let link_local =
            |id: [u8; 8]| IpAddr::V6(Ipv6Addr::from_bits(0xfe80 << 112 | u128::from(u64::from_be_bytes(id))));
        let bearer = |bearer: &Bearer| {
            Some(BearerStatus {
                ebi: bearer.ebi.0,
                qci: bearer.qos()?.class,
                qfi: bearer.qfi.0,
                uplink: bearer.uplink,
            })
        };
        self.is_active().then(|| SessionStatus {
            apn: gsm::dotted(&self.apn),
            addresses: self
                .address
                .v4
                .map(IpAddr::from)
                .into_iter()
                .chain(self.address.v6.map(link_local))
                .collect(),
            downlink: self.n3.map(|n3| n3.teid),
            bearers: self.bearers.iter().filter_map(bearer).collect(),
        })
    }
}

/// Adds to a list that nearly always has one item, without the room for four that `push` would take.
fn push_exact<T>(list: &mut Vec<T>, item: T) {
    list.reserve_exact(1);
    list.push(item);
}
