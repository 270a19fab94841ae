//! What the gateway knows of a phone.

use std::time::Duration;

use oxirush_security::nas_5gs::KAmf;
use oxirush_security::nas_eps::{KAsme, Nh};
use s1n2_keys::{Imsi, Plmn};

use super::attach::Attach;
use super::authentication::Challenge;
use super::paging::Paging;
use super::questions::Asked;
use super::s1_handover::{Former, Handover};
use crate::ids::{AmfUeId, EnbUeId, Guti5g, IdSet, Location, MTmsi, MmeUeId, N2Ids, RanUeId, S1Ids};
use crate::outbox::About;
use crate::qos::Rates;
use crate::security::{Header, Security};
use crate::session::{Pending, Session};
use crate::wire::causes::Cause;
use crate::wire::eps::emm::Information;
use crate::wire::eps::{Capabilities, Envelope};
use crate::wire::fivegs::gmm::Registration;
use crate::wire::s1ap::RRCEstablishmentCause;
use crate::{AmfId, EnbId, PhoneState, PhoneStatus, Time};

#[derive(Default)]
pub(crate) struct Phone {
    pub(crate) serial: u64,
    pub(crate) imsi: Option<Imsi>,
    pub(crate) emm: Emm,
    pub(crate) equipment: Equipment,
    pub(crate) tmsi: Option<MTmsi>,
    /// One that we have sent, and the phone may or may not have taken (TS 24.301 5.4.1.6).
    pub(crate) next_tmsi: Option<MTmsi>,
    pub(crate) security: Option<Security<KAsme>>,
    /// One that we have commanded, and the phone may or may not have taken.
    pub(crate) next_security: Option<Box<Security<KAsme>>>,
    pub(crate) location: Location,
    pub(crate) last_enb: Option<EnbId>,
    /// The tracking area of its last accept, which it moves in without telling us.
    pub(crate) area: u16,
    pub(crate) s1: Option<S1>,
    /// What handovers have left behind.
    pub(super) former: Vec<Former>,
    pub(super) asked: Option<Box<Asked>>,
    pub(super) challenge: Option<Box<Challenge>>,
    pub(super) paging: Option<Box<Paging>>,
    /// The last try to reach or serve it failed, so it is not paged just to bring its bearers up to date.
    pub(crate) left_alone: bool,
    /// When it is detached unheard, while it is idle.
    pub(crate) expires: Option<Time>,
    pub(crate) core: Core,
    pub(crate) sessions: Vec<Session>,
    /// The fingerprint of its stored record.
    pub(crate) stored: Option<u64>,
}

/// Where the phone stands with us, its MME.
#[derive(Default)]
pub(crate) enum Emm {
    /// A stranger, or one that has left. The context lasts only until its connections have ended.
    #[default]
    Gone,
    Attaching(Box<Attach>),
    Registered,
    /// We are detaching it.
    Detaching(Box<Detach>),
}

pub(crate) struct Detach {
    pub(super) reattach: bool,
    pub(super) cause: Option<u8>,
    pub(super) since: Time,
}

#[derive(Default)]
pub(crate) struct Equipment {
    pub(crate) capabilities: Capabilities,
    pub(crate) imeisv: Option<[u8; 9]>,
    pub(crate) drx: Option<u8>,
    pub(crate) radio: Option<Box<[u8]>>,
}

/// Where a phone's first message came from.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) enb: EnbId,
    pub(crate) id: EnbUeId,
    /// Our name for the connection, if another context had it before.
    pub(crate) ours: Option<MmeUeId>,
    pub(crate) plmn: Plmn,
    pub(crate) location: Location,
    pub(crate) reason: RRCEstablishmentCause,
    /// The fingerprint of that message.
    pub(crate) opening: u64,
}

/// The phone's connection through its eNB.
pub(crate) struct S1 {
    pub(crate) enb: EnbId,
    pub(crate) ids: S1Ids,
    pub(crate) opening: u64,
    pub(super) reason: RRCEstablishmentCause,
    /// The phone has shown its key here, so nothing unprotected counts any more (TS 24.301 4.4.4.3).
    pub(super) secure: bool,
    /// What protected our last word to a phone that we have forgotten, and may protect its next attach.
    pub(super) last_key: Option<Box<Security<KAsme>>>,
    /// The uplink NAS COUNT that the next KeNB comes from (TS 33.401 7.2.5.2.3).
    pub(super) kenb_count: u32,
    /// It is here for its bearers, not just to signal.
    pub(crate) wants_bearers: bool,
    /// When it sent the Service Request that we have yet to serve.
    pub(super) requested: Option<Time>,
    /// How often we have asked the core for service on its behalf.
    pub(super) asked_core: u8,
    /// When we stop waiting for the core's tunnels.
    pub(super) stalled: Option<Time>,
    /// The core took a session's user plane while the phone kept its bearers, and we ask for it again.
    pub(super) reactivating: bool,
    /// The eNB's context for it, from our request on.
    pub(crate) access: Option<Access>,
    /// The eNB is about to hand it over, so its bearers wait until then.
    pub(crate) hold: Option<Time>,
    pub(super) handover: Option<Box<Handover>>,
    pub(super) news: Option<Box<News>>,
    pub(crate) ending: Option<Ending>,
}

/// What the core's configuration updates have for the phone.
#[derive(Default)]
pub(super) struct News {
    pub(super) information: Option<Information>,
    pub(super) new_guti: bool,
}

/// The access stratum's keys and limits, as the eNB has them.
pub(crate) struct Access {
    pub(super) step: AccessStep,
    pub(super) ksi: u8,
    pub(super) kasme: KAsme,
    pub(super) nh: Nh,
    pub(super) ncc: u8,
    /// How many next hops failed handovers have used up.
    pub(super) skipped: u8,
    pub(super) ambr: Rates,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum AccessStep {
    Requested { deadline: Time },
    Up,
    Modifying { deadline: Time },
}

pub(crate) enum Ending {
    /// The core goes first, so that it stops the downlink before the eNB forgets the tunnels.
    AfterCore { cause: Cause, deadline: Time },
    /// It was told to attach again, which some phones do on this same connection.
    Lingering { deadline: Time },
}

/// Which of a phone's S1 connections one is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Serving,
    Target,
    Former(usize),
}

/// The 5G UE that stands for the phone.
#[derive(Default)]
pub(crate) struct Core {
    pub(crate) state: Gmm,
    pub(crate) guti: Option<Guti5g>,
    pub(crate) security: Option<Security<KAmf>>,
    /// The ngKSI and key of the last authentication, until a Security Mode Command takes them.
    pub(super) fresh: Option<Box<(u8, KAmf)>>,
    /// A Security Mode Command that we have yet to complete, and whether it asks for the IMEISV.
    pub(super) commanded: Option<bool>,
    /// The tracking area that we last registered from.
    pub(crate) tac: u16,
    /// T3512, unless the core deactivated it.
    pub(crate) period: Option<Duration>,
    pub(crate) update: Update,
    /// The next update is a mobility one.
    pub(crate) moved: bool,
    /// How many procedures in a row have failed.
    pub(super) failures: u8,
    pub(crate) ambr: Option<Rates>,
    /// The core offers IMS voice.
    pub(crate) voice: bool,
    pub(super) paged: bool,
    pub(super) switch_off: bool,
    pub(crate) last_pti: u8,
    /// The fingerprint of the last AUTS that we passed on.
    pub(super) last_auts: u64,
    pub(crate) n2: Option<N2>,
}

#[derive(Default)]
pub(crate) enum Gmm {
    #[default]
    Deregistered,
    Registered,
    Busy(Box<Procedure>),
}

/// A 5GMM procedure that we started.
pub(crate) struct Procedure {
    pub(super) kind: Purpose,
    /// Its first message and that message's count, which a Security Mode Command may need.
    pub(super) opening: (Vec<u8>, u32),
    pub(super) since: Time,
    pub(super) deadline: Time,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Register(Registration),
    Service { paged: bool },
    Deregister,
}

/// When the registration must next be updated.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Update {
    #[default]
    Never,
    At(Time),
    Due,
}

/// The 5G UE's connection to its AMF, on one eNB's association.
pub(crate) struct N2 {
    pub(crate) enb: EnbId,
    pub(crate) amf: AmfId,
    pub(crate) ran: RanUeId,
    pub(crate) amf_id: Option<AmfUeId>,
    /// The AMF has shown its key here, so nothing unprotected counts any more (TS 24.501 4.4.4.2).
    pub(super) secure: bool,
    pub(super) since: Time,
    /// It was opened in answer to paging.
    pub(super) paged: bool,
    /// The sessions whose user plane we have asked for on it.
    pub(super) asked_for: IdSet,
    pub(crate) pending: Vec<Pending>,
    /// It stays open until then, even with nothing to do.
    pub(super) linger: Option<Time>,
    pub(super) step: N2Step,
}

pub(super) enum N2Step {
    Open,
    Switching(Box<Switch>),
    /// Its procedure is over, and the AMF should release it.
    Done {
        deadline: Time,
    },
    /// We want it released. The request waits for the AMF's name for it, if we lack that.
    Releasing {
        unsent: Option<Cause>,
        deadline: Time,
    },
}

/// A Path Switch Request that the AMF has yet to answer.
pub(super) struct Switch {
    pub(super) enb: EnbId,
    pub(super) ran: RanUeId,
    /// NAS messages that wait for the new path.
    pub(super) queue: Vec<(Header, Vec<u8>)>,
    /// A release that waits for it too.
    pub(super) release: Option<Cause>,
    pub(super) since: Time,
    pub(super) deadline: Time,
}

impl N2 {
    pub(crate) fn ids(&self) -> Option<N2Ids> {
        Some(N2Ids { amf: self.amf_id?, ran: self.ran })
    }

    pub(crate) fn is_open(&self) -> bool {
        matches!(self.step, N2Step::Open)
    }

    /// Whether it is not being released.
    pub(crate) fn is_in_use(&self) -> bool {
        matches!(self.step, N2Step::Open | N2Step::Switching(_))
    }

    fn deadline(&self) -> Option<Time> {
        let step = match &self.step {
            N2Step::Open => None,
            N2Step::Switching(switch) => Some(switch.deadline),
            N2Step::Done { deadline } | N2Step::Releasing { deadline, .. } => Some(*deadline),
        };
        self.pending.iter().map(|pending| pending.deadline).chain(step).chain(self.linger).min()
    }
}

impl S1 {
    /// Whether the eNB has the phone's context, and nothing is about to move or end it.
    pub(crate) fn is_steady(&self) -> bool {
        self.is_up() && self.handover.is_none() && self.hold.is_none() && self.ending.is_none()
    }

    pub(crate) fn is_up(&self) -> bool {
        self.access.as_ref().is_some_and(|access| !matches!(access.step, AccessStep::Requested { .. }))
    }

    fn deadline(&self) -> Option<Time> {
        let access = self.access.as_ref().and_then(|access| match access.step {
            AccessStep::Requested { deadline } | AccessStep::Modifying { deadline } => Some(deadline),
            AccessStep::Up => None,
        });
        let ending = self
            .ending
            .as_ref()
            .map(|(Ending::AfterCore { deadline, .. } | Ending::Lingering { deadline })| *deadline);
        let handover = self.handover.as_ref().map(|handover| handover.deadline);
        [access, ending, handover, self.stalled, self.hold].into_iter().flatten().min()
    }
}

impl Phone {
    pub(crate) fn new(serial: u64) -> Self {
        Self { serial, ..Self::default() }
    }

    pub(crate) fn about(&self) -> About {
        About { context: Some(self.serial), imsi: self.imsi }
    }

    pub(crate) fn is_registered(&self) -> bool {
        matches!(self.emm, Emm::Registered)
    }

    pub(crate) fn state(&self) -> PhoneState {
        match self.s1 {
            _ if !self.is_registered() => PhoneState::Attaching,
            Some(_) => PhoneState::Connected,
            None => PhoneState::Idle,
        }
    }

    /// Whether nothing is left of it on either face.
    pub(crate) fn is_over(&self) -> bool {
        matches!(self.emm, Emm::Gone) && self.s1.is_none() && self.core.n2.is_none()
    }

    /// The earliest deadline of all its states.
    pub(crate) fn deadline(&self) -> Option<Time> {
        let own = [
            self.s1.as_ref().and_then(S1::deadline),
            self.asked.as_ref().map(|asked| asked.retry.deadline),
            self.challenge.as_ref().and_then(|challenge| challenge.deadline()),
            self.paging.as_ref().map(|paging| paging.deadline),
            self.expires,
            if let Emm::Attaching(attach) = &self.emm { Some(attach.deadline()) } else { None },
            self.core.n2.as_ref().and_then(N2::deadline),
            if let Gmm::Busy(procedure) = &self.core.state { Some(procedure.deadline) } else { None },
            if let Update::At(time) = self.core.update { Some(time) } else { None },
        ];
        let others = self
            .former
            .iter()
            .map(|former| former.deadline)
            .chain(self.sessions.iter().filter_map(Session::deadline));
        own.into_iter().flatten().chain(others).min()
    }

    /// Which of its connections has these names on this eNB. The eNB's name may be unknown to either side.
    pub(crate) fn role(&self, enb: EnbId, ours: MmeUeId, theirs: Option<EnbUeId>) -> Option<Role> {
        let is = |at: EnbId, mme: MmeUeId, id: Option<EnbUeId>| {
            (at, mme) == (enb, ours) && id.zip(theirs).is_none_or(|(a, b)| a == b)
        };
        let s1 = self.s1.as_ref()?;
        if is(s1.enb, s1.ids.mme, Some(s1.ids.enb)) {
            Some(Role::Serving)
        } else if s1
            .handover
            .as_ref()
            .is_some_and(|handover| is(handover.enb, handover.ours, handover.theirs()))
        {
            Some(Role::Target)
        } else {
            self.former
                .iter()
                .position(|former| is(former.enb, former.ids.mme, Some(former.ids.enb)))
                .map(Role::Former)
        }
    }

    /// Its IMSI, if this message has a right MAC under its key. The count is not spent.
    pub(crate) fn vouches_for(&self, envelope: Envelope<'_>) -> Option<Imsi> {
        let Envelope::Sealed(sealed) = envelope else { return None };
        self.security.as_ref()?.verify(sealed).and(self.imsi)
    }

    pub(crate) fn status(&self) -> Option<PhoneStatus> {
        Some(PhoneStatus {
            imsi: self.imsi.filter(|_| !matches!(self.emm, Emm::Gone))?,
            state: self.state(),
            enb: self.s1.as_ref().map(|s1| s1.enb),
            tac: self.location.tac,
            cell: self.location.cell,
            sessions: self.sessions.iter().filter_map(Session::status).collect(),
        })
    }
}
