//! The 5G UE's connection to its AMF: opened when there is something to say, released when there is not.

use std::time::Duration;

use super::{Call, Emm, Gmm, N2, N2Step, Procedure, Purpose, Update};
use crate::ids::{IdSet, Location, N2Ids, RanUeId};
use crate::security::Header;
use crate::wire::Built;
use crate::wire::causes::{self, Cause, emm as cause};
use crate::wire::eps::Plain;
use crate::wire::fivegs::gmm::{Opening, Registration};
use crate::wire::ngap::build::{self, Place};
use crate::wire::s1ap::RRCEstablishmentCause;
use crate::{AmfId, EnbId, Failure};

/// T3510, T3517 and T3521.
pub(super) const PROCEDURE: Duration = Duration::from_secs(15);

/// How long the AMF may take to release a connection.
const RELEASE: Duration = Duration::from_secs(3);

impl Call<'_> {
    /// Starts whichever 5GMM procedure is called for, one at a time.
    pub(super) fn advance_core(&mut self) {
        if self.phone.core.n2.as_ref().is_some_and(|n2| !n2.is_open()) {
            return;
        }
        let leaving = matches!(self.phone.emm, Emm::Gone | Emm::Detaching(_));
        match &self.phone.core.state {
            // These cannot end without the phone.
            Gmm::Busy(procedure)
                if leaving
                    && (procedure.kind == Purpose::Register(Registration::Initial)
                        || self.is_challenged()) =>
            {
                return self.leave_core(causes::NORMAL_RELEASE);
            }
            Gmm::Busy(_) => return,
            Gmm::Deregistered => return self.release_n2(causes::NORMAL_RELEASE),
            Gmm::Registered if leaving => return self.deregister(),
            Gmm::Registered => {}
        }
        if self.follow_phone() || self.update_registration() || self.request_service() {
            return;
        }
        self.send_session_requests();
        let lingers = self.phone.core.n2.as_ref().is_some_and(|n2| n2.linger.is_some());
        let busy = lingers || self.live_s1().is_some() || self.needs_phone() || self.is_challenged();
        if !busy && !self.phone.sessions.iter().any(|session| session.request.is_some()) {
            self.release_n2(causes::INACTIVITY);
        }
    }

    /// Sends the first message of a procedure, on a new connection if there is none. False if no AMF is reachable.
    pub(super) fn begin(&mut self, kind: Purpose, opening: Opening) -> bool {
        let Some(whole) = self.built(opening.whole()) else { return false };
        let count = self.phone.core.security.as_ref().map_or(0, |security| security.sent);
        if self.phone.core.n2.is_some() {
            self.tell_core(Ok(whole.clone()));
        } else if self.open_n2(kind, opening, &whole).is_none() {
            return false;
        }
        let (since, deadline) = (self.gw.now, self.gw.now + PROCEDURE);
        self.phone.core.state =
            Gmm::Busy(Box::new(Procedure { kind, opening: (whole, count), since, deadline }));
        true
    }

    /// Only the cleartext IEs open a connection; with a key, the rest follows in a ciphered container (TS 24.501 4.4.6).
    fn open_n2(&mut self, kind: Purpose, opening: Opening, whole: &[u8]) -> Option<()> {
        let (enb, guti) = (self.way_to_core()?, self.phone.core.guti);
        let amf = self.gw.select_amf(enb, guti.map(|guti| guti.guami))?;
        let container =
            self.phone.core.security.as_ref().and_then(|security| security.cipher_container(whole));
        let cleartext = self.built(opening.cleartext(container.clone()))?;
        let nas = match &mut self.phone.core.security {
            Some(security) => security.seal(Header::Protected, &cleartext)?,
            None => cleartext.clone(),
        };
        let ran = self.gw.open_n2(enb, amf, self.key)?;
        let (paged, step) = (kind == Purpose::Service { paged: true }, N2Step::Open);
        let (asked_for, pending) = (IdSet::default(), Vec::new());
        self.phone.core.n2 = Some(N2 {
            enb,
            amf,
            ran,
            amf_id: None,
            secure: false,
            since: self.gw.now,
            paged,
            asked_for,
            pending,
            linger: None,
            step,
        });
        let reason = self.phone.s1.as_ref().map_or(RRCEstablishmentCause::mo_Signalling, |s1| s1.reason);
        let message = build::initial(ran, nas, self.place(enb)?, reason, guti.map(|guti| guti.short()));
        self.gw.out.sending_nas(&cleartext, &cleartext);
        if let Some(container) = container.filter(|_| kind != Purpose::Deregister) {
            self.gw.out.sending_nas(&container, whole);
        }
        self.gw.send_to_amf(enb, amf, Some(ran), self.phone.about(), message);
        Some(())
    }

    /// The eNB whose association speaks for the phone: its own, or for an idle phone one of its tracking area.
    fn way_to_core(&self) -> Option<EnbId> {
        if let Some(s1) = &self.phone.s1 {
            return Some(s1.enb);
        }
        let usable = |id: &EnbId| {
            let in_area = |profile: &crate::wire::s1ap::Profile| {
                profile.tacs(self.gw.config.plmn).any(|tac| tac == self.phone.location.tac)
            };
            self.gw
                .enbs
                .get(id)
                .is_some_and(|enb| enb.profile().is_some_and(in_area) && enb.serving().next().is_some())
        };
        self.phone.last_enb.filter(usable).or_else(|| self.gw.enbs.keys().copied().find(usable))
    }

    /// The phone's place as this eNB's association can state it: with one of its own cells and tracking areas.
    pub(super) fn place(&self, enb: EnbId) -> Option<Place<'_>> {
        let (config, profile) = (&self.gw.config, self.gw.enbs.get(&enb)?.profile()?);
        let Location { tac, cell } = self.phone.location;
        let tac =
            profile.tacs(config.plmn).find(|&own| own == tac).or_else(|| profile.tacs(config.plmn).next())?;
        Some(Place { config, enb: profile.id, location: Location { tac, cell } })
    }

    /// Sends a NAS message, protected as far as the AMF can yet read it.
    pub(crate) fn tell_core(&mut self, plain: Plain) {
        let secure = self.phone.core.n2.as_ref().is_some_and(|n2| n2.secure);
        self.send_to_core(if secure { Header::Ciphered } else { Header::Protected }, plain);
    }

    pub(super) fn send_to_core(&mut self, header: Header, plain: Plain) {
        let Some(plain) = self.built(plain) else { return };
        match self.phone.core.n2.as_mut().map(|n2| &mut n2.step) {
            Some(N2Step::Switching(switch)) => return switch.queue.push((header, plain)),
            Some(N2Step::Open) => {}
            _ => return,
        }
        let nas = self
            .phone
            .core
            .security
            .as_mut()
            .map_or_else(|| Some(plain.clone()), |security| security.seal(header, &plain));
        let n2 = self.phone.core.n2.as_ref().and_then(|n2| Some((n2.ids()?, self.place(n2.enb)?)));
        let Some((nas, (ids, place))) = nas.zip(n2) else { return };
        let message = build::nas(ids, nas.clone(), place);
        self.gw.out.sending_nas(&nas, &plain);
        self.send_n2(|_| message);
    }

    /// Sends a message on the N2 connection, if the AMF has named it.
    pub(crate) fn send_n2(&mut self, build: impl FnOnce(N2Ids) -> Built) {
        if let Some((n2, ids)) = self.phone.core.n2.as_ref().and_then(|n2| Some((n2, n2.ids()?))) {
            self.gw.send_to_amf(n2.enb, n2.amf, Some(n2.ran), self.phone.about(), build(ids));
        }
    }

    /// A message under the AMF's key has arrived, so the AMF counts us as connected and T3512 stops.
    pub(super) fn core_proved(&mut self) {
        let core = &mut self.phone.core;
        if core.n2.as_mut().is_some_and(|n2| !std::mem::replace(&mut n2.secure, true)) && !core.moved {
            core.update = Update::Never;
        }
    }

    /// An unprotected reject is only temporary (TS 24.501 5.3.20), so it must not reach a registered phone
    /// under our protection. That phone attaches again instead, and hears the core's answer to that.
    pub(super) fn core_may_bar(&self) -> bool {
        !self.phone.is_registered() || self.phone.core.n2.as_ref().is_some_and(|n2| n2.secure)
    }

    /// Gives up the registration without a word.
    pub(super) fn leave_core(&mut self, cause: Cause) {
        self.phone.core.state = Gmm::Deregistered;
        self.release_n2(cause);
    }

    /// The registration has ended, and the AMF will release the connection.
    pub(super) fn core_left(&mut self) {
        self.phone.core.state = Gmm::Deregistered;
        self.await_release();
    }

    pub(crate) fn await_release(&mut self) {
        if let Some(n2) = self.phone.core.n2.as_mut().filter(|n2| n2.is_open()) {
            n2.step = N2Step::Done { deadline: self.gw.now + Duration::from_secs(1) };
            self.abandon_pending(&causes::OTHER_PROCEDURE);
        }
        self.phone.challenge = None;
    }

    /// Asks the AMF to release the connection (TS 38.413 8.3.2).
    pub(super) fn release_n2(&mut self, cause: Cause) {
        let deadline = self.gw.now + RELEASE;
        let Some(n2) = &mut self.phone.core.n2 else { return };
        match &mut n2.step {
            N2Step::Releasing { .. } => {}
            N2Step::Switching(switch) => switch.release = Some(cause),
            N2Step::Open | N2Step::Done { .. } => {
                n2.step = N2Step::Releasing { unsent: Some(cause), deadline };
                self.phone.challenge = None;
                self.send_release_request();
            }
        }
    }

    pub(super) fn send_release_request(&mut self) {
        let Some(N2 { amf_id: Some(_), step: N2Step::Releasing { unsent, .. }, .. }) =
            &mut self.phone.core.n2
        else {
            return;
        };
        let Some(cause) = unsent.take() else { return };
        // A failed context setup makes the AMF release the connection by itself (TS 23.502 4.2.3.2).
        if !self.abandon_pending(&cause) {
            let active = self.tunnelled();
            self.send_n2(|ids| build::release_request(ids, active, &cause));
        }
    }

    pub(super) fn release_command(&mut self, cause: Cause) {
        let active = self.tunnelled();
        self.send_n2(|ids| build::release_complete(ids, active));
        self.n2_ended(cause);
    }

    /// The AMF no longer has this connection.
    pub(crate) fn n2_dropped(&mut self, enb: EnbId, amf: AmfId, id: RanUeId) {
        self.gw.close_n2(enb, amf, id);
        match &mut self.phone.core.n2 {
            // The old path has gone while the new one is being asked for, and only that one matters.
            Some(n2) if matches!(n2.step, N2Step::Switching(_)) && (n2.enb, n2.ran) == (enb, id) => {}
            _ => self.n2_ended(causes::NO_TRANSPORT),
        }
    }

    pub(super) fn n2_ended(&mut self, cause: Cause) {
        let Some(n2) = self.phone.core.n2.take() else { return };
        self.gw.close_n2(n2.enb, n2.amf, n2.ran);
        if let N2Step::Switching(switch) = &n2.step {
            self.gw.close_n2(switch.enb, n2.amf, switch.ran);
        }
        (self.phone.challenge, self.phone.core.commanded, self.phone.core.fresh) = (None, None, None);
        if n2.secure && !self.phone.core.moved {
            self.phone.core.update =
                self.phone.core.period.map_or(Update::Never, |period| Update::At(self.gw.now + period));
        }
        let failure =
            || Failure::new("core_released", format!("the connection to the core ended: {cause:?}"));
        if matches!(self.phone.core.state, Gmm::Busy(_)) {
            self.end_procedure(Some(failure()));
        }
        if matches!(self.phone.emm, Emm::Attaching(_)) {
            self.fail_attach(cause::NETWORK_FAILURE.into(), failure());
        }
        self.lose_tunnels();
        if self.phone.is_registered() && self.live_s1().is_some_and(|s1| s1.access.is_some()) {
            self.close_s1(Some(cause));
        }
    }

    pub(super) fn expire_n2(&mut self) {
        let now = self.gw.now;
        self.phone.core.n2.iter_mut().for_each(|n2| n2.linger = n2.linger.filter(|&until| until > now));
        match self.phone.core.n2.as_ref().map(|n2| &n2.step) {
            Some(&N2Step::Done { deadline }) if deadline <= now => self.release_n2(causes::NORMAL_RELEASE),
            Some(&N2Step::Releasing { deadline, .. }) if deadline <= now => {
                self.n2_ended(causes::NORMAL_RELEASE)
            }
            Some(N2Step::Switching(switch)) if switch.deadline <= now => {
                self.path_not_switched("the AMF did not answer Path Switch Request")
            }
            _ => {}
        }
    }
}
