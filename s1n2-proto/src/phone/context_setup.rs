//! The eNB's context for a phone: its setup, and changes of its key and bit rate (TS 36.413 8.3).

use std::time::Duration;

use oxirush_security::NasCount;
use oxirush_security::nas_eps::{KEnb, derive_kenb, derive_nh};

use super::questions::Question;
use super::{Access, AccessStep, Call, Emm};
use crate::Failure;
use crate::ids::IdSet;
use crate::qos::Rates;
use crate::wire::causes::{self, Cause, emm as cause, esm};
use crate::wire::s1ap::build::{self, Context};
use crate::wire::s1ap::parse::Outcome;

/// How long an eNB may take over a request.
pub(crate) const ENB_PATIENCE: Duration = Duration::from_secs(10);

/// How long a phone waits for the core's tunnels; its own T3417 ends after five seconds.
const STALL: Duration = Duration::from_secs(4);

/// How long the core has to give a user plane back by itself, before we ask for it.
const GRACE: Duration = Duration::from_secs(1);

impl Call<'_> {
    pub(super) fn advance_context(&mut self) {
        let keys_change = self.is_challenged() || self.is_asking(Question::SecurityMode);
        let has_core = self.phone.core.n2.as_ref().is_some_and(|n2| n2.is_in_use());
        let complete = has_core && self.untunnelled().is_empty();
        let (now, registered) = (self.gw.now, self.phone.is_registered());
        let Some(s1) = self.live_s1().filter(|s1| s1.wants_bearers && registered) else { return };
        let patience = if s1.is_up() && !s1.reactivating { GRACE } else { STALL };
        s1.stalled = if complete { None } else { s1.stalled.or(Some(now + patience)) };
        s1.reactivating &= !complete;
        if keys_change {
            return;
        }
        if s1.access.is_none() && complete {
            self.set_up_context(None);
        } else if s1.is_steady() {
            self.modify_context();
        }
    }

    /// Sends Initial Context Setup Request with every bearer that the phone knows, and says whether it could.
    pub(super) fn set_up_context(&mut self, nas: Option<&[u8]>) -> bool {
        let deadline = self.gw.now + ENB_PATIENCE;
        let (Some(bearers), Some((kenb, access))) =
            (self.request_radio_bearers(), self.new_access(AccessStep::Requested { deadline }))
        else {
            let failure = Failure::new(
                "tunnel_limit",
                format!("the limit of {} tunnels is reached", self.gw.config.max_tunnels),
            );
            match self.phone.emm {
                Emm::Attaching(_) => self.fail_attach_session(esm::NO_RESOURCES, failure),
                _ => self.refuse_service(cause::CONGESTION.into(), failure),
            }
            return false;
        };
        let nas = nas.and_then(|plain| self.seal_for_phone(plain));
        let (equipment, Some(s1)) = (&self.phone.equipment, &mut self.phone.s1) else { return false };
        let context = Context { ambr: access.ambr, bearers, capabilities: &equipment.capabilities };
        let request =
            build::context_setup(s1.ids, context, kenb.as_octets(), nas, equipment.radio.as_deref());
        (s1.access, s1.wants_bearers) = (Some(access), true);
        self.send_s1(|_| request);
        true
    }

    /// KeNB, and the chain of next hops that starts from it (TS 33.401 7.2.8.1).
    fn new_access(&self, step: AccessStep) -> Option<(KEnb, Access)> {
        let security = self.phone.security.as_ref()?;
        let kenb = derive_kenb(&security.root, NasCount::new(self.phone.s1.as_ref()?.kenb_count).ok()?);
        let (ksi, kasme, nh) = (security.ksi, security.root.clone(), derive_nh(&security.root, &kenb));
        Some((kenb, Access { step, ksi, kasme, nh, ncc: 1, skipped: 0, ambr: self.ambr() }))
    }

    /// The core's limit for the phone, or else the sum of its sessions'.
    fn ambr(&self) -> Rates {
        self.phone.core.ambr.unwrap_or_else(|| {
            self.phone.sessions.iter().map(|session| session.ambr).fold(Rates::default(), Rates::plus)
        })
    }

    pub(super) fn context_set_up(&mut self, outcome: Outcome) {
        let Some(s1) = &mut self.phone.s1 else { return };
        let Some(access @ Access { step: AccessStep::Requested { .. }, .. }) = &mut s1.access else { return };
        access.step = AccessStep::Up;
        if let Some(since) = s1.requested.take() {
            self.report("service_request", since, None);
        }
        (self.phone.left_alone, self.phone.core.paged) = (false, false);
        self.context_bearers_set_up(outcome);
    }

    /// The eNB has forgotten the phone, so a second try would only draw an error.
    pub(super) fn context_not_set_up(&mut self, cause: Cause) {
        if !matches!(&self.phone.s1, Some(s1) if s1.access.is_some() && !s1.is_up()) {
            return;
        }
        let hint = match cause {
            causes::RADIO_PROCEDURE_FAILED => {
                "; if the eNB logs a MAC mismatch, suspect KeNB and the uplink NAS count that it came from"
            }
            _ => "",
        };
        self.fail_context(
            cause.clone(),
            Failure::new(
                "context_setup_failed",
                format!("the eNB could not set up the context: {cause:?}{hint}"),
            ),
        );
    }

    fn fail_context(&mut self, cause: Cause, failure: Failure) {
        match self.phone.s1.as_mut().and_then(|s1| s1.requested.take()) {
            Some(since) => self.report("service_request", since, Some(failure)),
            None if self.phone.is_registered() => self.problem(failure.cause, failure.text),
            None => self.abort_attach(failure),
        }
        (self.phone.left_alone, self.phone.core.paged) = (true, false);
        self.phone
            .core
            .n2
            .iter_mut()
            .flat_map(|n2| &mut n2.pending)
            .for_each(|pending| pending.cause = cause.clone());
        self.end_s1(Some(cause.clone()), cause);
    }

    /// After a new authentication the radio's key must come from the new KASME too (TS 33.401 7.2.9.2).
    fn modify_context(&mut self) {
        let (ambr, step) = (self.ambr(), AccessStep::Modifying { deadline: self.gw.now + ENB_PATIENCE });
        let ksi = self.phone.security.as_ref().map(|security| security.ksi);
        let Some(access) = self
            .phone
            .s1
            .as_ref()
            .and_then(|s1| s1.access.as_ref())
            .filter(|access| access.step == AccessStep::Up)
        else {
            return;
        };
        let (new_ambr, new_key) = ((access.ambr != ambr).then_some(ambr), Some(access.ksi) != ksi);
        if new_ambr.is_none() && !new_key {
            return;
        }
        let (kenb, renewed) = new_key.then(|| self.new_access(step)).flatten().unzip();
        if let Some(access) = self.phone.s1.as_mut().and_then(|s1| s1.access.as_mut()) {
            (access.step, access.ambr) = (step, ambr);
            renewed.into_iter().for_each(|renewed| *access = renewed);
        }
        let capabilities = self.phone.equipment.capabilities;
        self.send_s1(|ids| {
            build::context_modification(
                ids,
                kenb.as_ref().map(|kenb| (kenb.as_octets(), &capabilities)),
                new_ambr,
            )
        });
    }

    /// After a failure the eNB's key is unknown; the next connection starts a chain of its own.
    pub(super) fn context_modified(&mut self, failure: Option<Cause>) {
        let Some(access @ Access { step: AccessStep::Modifying { .. }, .. }) =
            self.phone.s1.as_mut().and_then(|s1| s1.access.as_mut())
        else {
            return;
        };
        access.step = AccessStep::Up;
        if let Some(cause) = failure {
            self.problem(
                "context_modification_failed",
                format!("the eNB did not take the new key or bit rate: {cause:?}"),
            );
            self.release(cause);
        }
    }

    pub(super) fn expire_context(&mut self) {
        let (now, challenged) = (self.gw.now, self.is_challenged());
        let Some(s1) = &mut self.phone.s1 else { return };
        s1.hold.take_if(|hold| *hold <= now);
        match s1.access.as_ref().map(|access| access.step) {
            Some(AccessStep::Requested { deadline }) if deadline <= now => {
                return self.fail_context(
                    causes::UNSPECIFIED,
                    Failure::new("enb_timeout", "the eNB did not answer Initial Context Setup Request"),
                );
            }
            Some(AccessStep::Modifying { deadline }) if deadline <= now => {
                return self.context_modified(Some(causes::UNSPECIFIED));
            }
            _ => {}
        }
        if s1.stalled.take_if(|stalled| *stalled <= now).is_none() || challenged || s1.ending.is_some() {
            return;
        }
        // A 4G phone cannot hold one PDN without its radio bearer, as a 5G UE can (TS 23.502 4.3.7).
        if s1.is_up() && !s1.reactivating {
            (s1.reactivating, s1.asked_core) = (true, 0);
            return self.phone.core.n2.iter_mut().for_each(|n2| n2.asked_for = IdSet::default());
        }
        // A phone drops each bearer that a context setup leaves out, so the sessions that lag are given up.
        let some_are_ready = s1.access.is_none()
            && self.phone.core.n2.as_ref().is_some_and(|n2| n2.is_open())
            && !self.tunnelled().is_empty();
        if some_are_ready {
            return self.core_lists_sessions(None, self.untunnelled());
        }
        if matches!(self.purpose(), Some(super::Purpose::Service { .. })) {
            self.core_silent();
        }
        self.refuse_service(
            cause::NETWORK_FAILURE.into(),
            Failure::new("no_user_plane", "the core gave the phone no user plane in time"),
        );
    }
}
