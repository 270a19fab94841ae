//! Registration with the core (TS 24.501 5.5.1).
//!
//! The gateway updates it by itself, on T3512 and on a change of tracking area, for as long as the
//! phone is attached. The phone's own updates never wait for it.

use std::time::Duration;

use super::core_connection::PROCEDURE;
use super::{Call, Emm, Gmm, Purpose, Update};
use crate::Failure;
use crate::ids::Guti5g;
use crate::wire::causes::{self, emm as cause};
use crate::wire::eps::emm::Reject;
use crate::wire::fivegs::gmm::{self, Registration};
use crate::wire::fivegs::parse::{Registered, Rejected};

/// T3512 when the core names none (10.2).
const PERIOD: Duration = Duration::from_secs(54 * 60);

/// T3511, the pause before a failed update is tried again.
const PAUSE: Duration = Duration::from_secs(10);

const LINGER: Duration = Duration::from_millis(500);

/// After so many procedures in a row that failed, its context and ours have drifted apart.
const FAILURES: u8 = 5;

impl Call<'_> {
    /// False if no AMF is reachable.
    pub(super) fn register(&mut self, kind: Registration) -> bool {
        let core = &self.phone.core;
        let identity = core.guti.map(gmm::guti).or_else(|| gmm::suci(&self.gw.config, self.phone.imsi?).ok());
        let Some(identity) = identity else { return false };
        let ngksi = core.security.as_ref().map_or(gmm::NO_KEY, |security| security.ksi);
        let (sessions, follow_on) = (self.sessions_to_name(), self.phone.s1.is_some());
        let request = gmm::registration_request(&self.gw.config, kind, follow_on, ngksi, identity, sessions);
        let begun = self.begin(Purpose::Register(kind), request);
        if begun {
            self.phone.core.tac = self.phone.location.tac;
            self.asked_for(sessions.wanted);
        }
        begun
    }

    /// Starts an update if one is due, and says whether it did.
    pub(super) fn update_registration(&mut self) -> bool {
        let core = &mut self.phone.core;
        if core.tac != self.phone.location.tac && !core.moved {
            (core.moved, core.update) = (true, Update::Due);
        }
        let elsewhere = core.n2.as_ref().zip(self.phone.s1.as_ref()).is_some_and(|(n2, s1)| n2.enb != s1.enb);
        if core.update != Update::Due || elsewhere {
            return false;
        }
        core.update = Update::At(self.gw.now + PAUSE);
        let kind = if core.moved { Registration::Mobility } else { Registration::Periodic };
        self.register(kind)
    }

    pub(super) fn registration_accept(&mut self, accept: Registered) {
        if accept.guti.is_some() {
            self.set_guti(accept.guti);
        }
        if accept.wants_complete {
            self.tell_core(gmm::registration_complete());
        }
        let Some(Purpose::Register(kind)) = self.purpose() else { return };
        if self.phone.core.guti.is_none() {
            return self.expel(
                cause::NETWORK_FAILURE.into(),
                Failure::new("core_no_guti", "Registration Accept has no 5G-GUTI"),
            );
        }
        self.end_procedure(None);
        let core = &mut self.phone.core;
        core.period =
            accept.period.unwrap_or(if kind == Registration::Initial { Some(PERIOD) } else { core.period });
        (core.moved, core.update, core.voice) = (false, Update::Never, accept.voice.unwrap_or(core.voice));
        // An AMF may follow its accept with a configuration update, or release the connection by itself.
        if let Some(n2) = core.n2.as_mut().filter(|_| self.phone.s1.is_none()) {
            n2.linger = Some(self.gw.now + LINGER);
        }
        self.core_lists_sessions(accept.sessions, accept.not_activated);
    }

    pub(super) fn registration_reject(&mut self, rejected: Rejected) {
        let Some(Purpose::Register(kind)) = self.purpose() else { return };
        // Before it has a key for the phone, a core refuses with these only a SIM that it does not know.
        let unknown = self.phone.core.security.is_none()
            && matches!(rejected.cause, cause::ILLEGAL_UE | cause::SERVICES_NOT_ALLOWED);
        let (why, failure) = match cause::from_5gmm(rejected.cause) {
            _ if unknown => {
                let text = format!(
                    "the core does not know this SIM, or does not allow it (5GMM cause #{})",
                    rejected.cause
                );
                (self.gw.config.unknown_imsi_cause, Failure::new("core_unknown_imsi", text))
            }
            why => (
                why.filter(|&why| why == cause::CONGESTION || self.core_may_bar())
                    .unwrap_or(cause::NETWORK_FAILURE),
                Failure::new(
                    "registration_rejected",
                    format!("the core rejected the registration with 5GMM cause #{}", rejected.cause),
                ),
            ),
        };
        if cause::is_passing(rejected.cause) && kind != Registration::Initial {
            return self.core_failed(failure);
        }
        self.end_procedure(Some(failure.clone()));
        if why == cause::CONGESTION && kind != Registration::Initial {
            self.phone.core.update = Update::At(self.gw.now + rejected.pause().max(PAUSE));
            return self.await_release();
        }
        self.core_left();
        let reject = Reject::from(why);
        self.expel(Reject { back_off: rejected.back_off.or(reject.back_off), ..reject }, failure);
    }

    pub(super) fn purpose(&self) -> Option<Purpose> {
        if let Gmm::Busy(procedure) = &self.phone.core.state { Some(procedure.kind) } else { None }
    }

    /// Ends the procedure in hand, in the state that it leaves if nothing more is said.
    pub(super) fn end_procedure(&mut self, failure: Option<Failure>) {
        let Gmm::Busy(procedure) = &self.phone.core.state else { return };
        let (since, (name, registered)) = (
            procedure.since,
            match procedure.kind {
                Purpose::Register(Registration::Initial) => ("registration", failure.is_none()),
                Purpose::Register(_) => ("registration_update", true),
                Purpose::Service { .. } => ("core_service_request", true),
                Purpose::Deregister => ("deregistration", false),
            },
        );
        self.phone.core.state = if registered { Gmm::Registered } else { Gmm::Deregistered };
        if failure.is_none() {
            self.phone.core.failures = 0;
        }
        self.report(name, since, failure);
    }

    pub(super) fn expire_procedure(&mut self) {
        let (now, waits_for_phone) =
            (self.gw.now, self.is_challenged() || self.phone.core.commanded.is_some());
        if matches!(self.phone.core.update, Update::At(time) if time <= now) {
            self.phone.core.update = Update::Due;
        }
        match &mut self.phone.core.state {
            Gmm::Busy(procedure) if procedure.deadline <= now && waits_for_phone => {
                procedure.deadline = now + PROCEDURE
            }
            Gmm::Busy(procedure) if procedure.deadline <= now => self.core_silent(),
            _ => {}
        }
    }

    /// The core has not answered the procedure in hand.
    pub(super) fn core_silent(&mut self) {
        self.core_failed(Failure::new("core_timeout", "the core did not answer"));
    }

    /// The procedure in hand has failed, and the registration stands unless that goes on.
    pub(super) fn core_failed(&mut self, failure: Failure) {
        if matches!(self.purpose(), Some(Purpose::Register(_))) {
            self.phone.core.update = Update::At(self.gw.now + PAUSE);
        }
        self.end_procedure(Some(failure.clone()));
        self.release_n2(causes::NAS_UNSPECIFIED);
        self.phone.core.failures = self.phone.core.failures.saturating_add(1);
        if self.phone.core.failures >= FAILURES || matches!(self.phone.emm, Emm::Attaching(_)) {
            self.phone.core.state = Gmm::Deregistered;
            self.expel(cause::NETWORK_FAILURE.into(), failure);
        }
    }

    pub(crate) fn set_guti(&mut self, guti: Option<Guti5g>) {
        let index = &mut self.gw.index.tmsi_5g;
        // An AMF that has restarted may have given our old identity to another phone.
        if let Some(old) = self.phone.core.guti.filter(|old| index.get(&old.short()) == Some(&self.key)) {
            index.remove(&old.short());
        }
        index.extend(guti.map(|guti| (guti.short(), self.key)));
        self.phone.core.guti = guti;
    }
}
