//! The procedures between nodes: each eNB, and its own association to each AMF.

mod admission;
mod amf_selection;
mod configuration_update;
pub(crate) mod connections;
mod from_amf;
mod from_enb;
mod initial_message;
mod ng_setup;
mod reset;
mod s1_setup;

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use crate::ids::{EnbUeId, Guami, IdSet, MmeUeId, PhoneKey, RanUeId};
use crate::shared::{Due, Shared};
use crate::wire::ngap::parse::{Overload, Refusal};
use crate::wire::s1ap::Profile;
use crate::{AmfId, AmfStatus, EnbId, EnbStatus, Gateway, Time};

pub(crate) struct Enb {
    pub(crate) peer: IpAddr,
    /// Our S1-U address toward it.
    pub(crate) local: IpAddr,
    pub(crate) streams: u16,
    state: Setup,
    pub(crate) amfs: Vec<Amf>,
    /// Whatever acts on several of these sorts them first, so that a run can be replayed.
    pub(crate) connections: HashMap<EnbUeId, MmeUeId>,
    /// When its own share of the admitted attaches will have been paid for.
    admitted_until: Time,
    /// The deadline that is in the timer queue.
    pub(crate) scheduled: Option<Time>,
}

enum Setup {
    /// It has not asked yet, or was refused.
    Awaited {
        deadline: Time,
    },
    /// It has asked, and no AMF has accepted it yet.
    Pending {
        profile: Profile,
        since: Time,
        deadline: Time,
    },
    Done {
        profile: Profile,
        told: Told,
        update: Option<Update>,
    },
}

/// What an eNB has last heard of us.
#[derive(Clone, PartialEq)]
struct Told {
    name: Option<String>,
    capacity: u8,
    overload: Option<Overload>,
}

/// An eNB Configuration Update that the AMFs have yet to answer.
struct Update {
    profile: Profile,
    waiting: IdSet,
    since: Time,
    deadline: Time,
}

/// One eNB's association to one AMF.
pub(crate) struct Amf {
    state: AmfState,
    /// Our N3 address toward this core.
    pub(crate) local: IpAddr,
    pub(crate) streams: u16,
    /// How long to wait before the next attempt; zero while its phones should wait for this one.
    pause: Duration,
    /// What it was last told of the eNB.
    knows: Option<Profile>,
    pub(crate) connections: HashMap<RanUeId, PhoneKey>,
}

enum AmfState {
    Down { retry: Time, refusal: Option<Refusal> },
    Connecting { deadline: Time },
    SettingUp { since: Time, deadline: Time },
    Up(Serving),
}

#[derive(Default)]
pub(crate) struct Serving {
    name: Option<String>,
    guamis: Vec<Guami>,
    capacity: u8,
    overload: Option<Overload>,
}

impl Enb {
    /// What it says of itself, once S1 is set up.
    pub(crate) fn profile(&self) -> Option<&Profile> {
        if let Setup::Done { profile, .. } = &self.state { Some(profile) } else { None }
    }

    /// The same from its first request on.
    fn claimed(&self) -> Option<&Profile> {
        if let Setup::Pending { profile, .. } = &self.state { Some(profile) } else { self.profile() }
    }

    pub(crate) fn serving(&self) -> impl Iterator<Item = (AmfId, &Serving)> + Clone {
        (0..).zip(&self.amfs).filter_map(|(at, amf)| Some((AmfId(at), amf.serving()?)))
    }

    fn deadline(&self) -> Option<Time> {
        let own = match &self.state {
            Setup::Awaited { deadline } | Setup::Pending { deadline, .. } => Some(*deadline),
            Setup::Done { update, .. } => update.as_ref().map(|update| update.deadline),
        };
        self.amfs.iter().filter_map(Amf::deadline).chain(own).min()
    }

    pub(crate) fn status(&self, enb: EnbId) -> Option<EnbStatus> {
        let profile = self.profile()?;
        let amf = |(at, amf): (u8, &Amf)| AmfStatus {
            amf: AmfId(at),
            name: amf.serving().and_then(|serving| serving.name.clone()),
            up: amf.serving().is_some(),
        };
        Some(EnbStatus {
            enb,
            id: profile.id.id,
            name: profile.name.clone(),
            address: self.peer,
            tacs: profile.areas.iter().map(|area| area.tac).collect(),
            amfs: (0..).zip(&self.amfs).map(amf).collect(),
        })
    }
}

impl Amf {
    pub(crate) fn serving(&self) -> Option<&Serving> {
        if let AmfState::Up(serving) = &self.state { Some(serving) } else { None }
    }

    pub(crate) fn is_open(&self) -> bool {
        matches!(self.state, AmfState::SettingUp { .. } | AmfState::Up(_))
    }

    fn deadline(&self) -> Option<Time> {
        match self.state {
            AmfState::Down { retry: deadline, .. }
            | AmfState::Connecting { deadline }
            | AmfState::SettingUp { deadline, .. } => Some(deadline),
            AmfState::Up(_) => None,
        }
    }
}

impl Shared {
    pub(crate) fn amf(&mut self, enb: EnbId, amf: AmfId) -> Option<&mut Amf> {
        self.enbs.get_mut(&enb)?.amfs.get_mut(usize::from(amf.0))
    }

    /// The eNBs that have set up S1.
    pub(crate) fn profiles(&self) -> impl Iterator<Item = (EnbId, &Profile)> {
        self.enbs.iter().filter_map(|(&id, enb)| Some((id, enb.profile()?)))
    }

    fn reschedule_enb(&mut self, id: EnbId) {
        if let Some(enb) = self.enbs.get_mut(&id) {
            let new = enb.deadline();
            let old = std::mem::replace(&mut enb.scheduled, new);
            self.reschedule(Due::Enb(id), old, new);
        }
    }
}

impl Gateway {
    pub(crate) fn expire_enb(&mut self, enb: EnbId) {
        self.expire_s1_setup(enb);
        self.expire_configuration_update(enb);
        for amf in 0..self.shared.config.amfs {
            self.expire_amf(enb, AmfId(amf));
        }
        self.shared.reschedule_enb(enb);
    }
}
