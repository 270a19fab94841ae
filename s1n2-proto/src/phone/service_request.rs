//! Service request (TS 24.301 5.6.1, TS 24.501 5.6.1): an idle phone gets its bearers back.

use super::{Call, Emm, Purpose};
use crate::Failure;
use crate::ids::IdSet;
use crate::wire::causes::{self, emm as cause};
use crate::wire::eps::emm::{self, Reject};
use crate::wire::eps::parse::ServiceRequest;
use crate::wire::fivegs::gmm::{self, Service, Sessions};
use crate::wire::fivegs::parse::Rejected;

/// How often one S1 connection makes us ask: once more if the AMF's release crossed the first request.
const REQUESTS: u8 = 2;

impl Call<'_> {
    pub(super) fn service_request(&mut self, request: ServiceRequest, count: u32) {
        let now = self.gw.now;
        match self.phone.emm {
            Emm::Registered if request.cs_fallback => {
                // After #18 a voice-centric phone would leave LTE, and its data with it (5.6.1.5).
                self.tell(emm::service_reject(cause::NO_CS_FOR_NOW.into()));
                self.report(
                    "cs_fallback",
                    now,
                    Some(Failure::new("no_cs_domain", "CS fallback is not served")),
                );
            }
            Emm::Registered => {
                if let Some(s1) = self.live_s1().filter(|s1| s1.access.is_none()) {
                    (s1.wants_bearers, s1.requested, s1.kenb_count) =
                        (true, s1.requested.or(Some(now)), count);
                }
                self.phone_lists_bearers(request.bearers);
            }
            Emm::Gone => self.unknown_phone_asks_service(),
            // Our Attach Accept or Detach Request answers it.
            Emm::Attaching(_) | Emm::Detaching(_) => {}
        }
    }

    /// A phone that we have forgotten would loop if it were ignored.
    pub(super) fn unknown_phone_asks_service(&mut self) {
        if matches!(self.phone.emm, Emm::Gone) {
            self.tell(emm::service_reject(cause::IDENTITY_UNKNOWN.into()));
            self.report("service_request", self.gw.now, Some(super::tracking_area_update::unknown_phone()));
            self.linger();
        }
    }

    /// Rejects the phone's Service Request, and says whether there was one.
    pub(super) fn reject_service(&mut self, reject: Reject, failure: Failure) -> bool {
        let since = self.phone.s1.as_mut().and_then(|s1| s1.requested.take_if(|_| s1.access.is_none()));
        if let Some(since) = since {
            self.tell(emm::service_reject(reject));
            self.report("service_request", since, Some(failure));
        }
        since.is_some()
    }

    /// The phone cannot be served now, and stays registered.
    pub(super) fn refuse_service(&mut self, reject: Reject, failure: Failure) {
        if !self.reject_service(reject, failure.clone()) {
            self.problem(failure.cause, failure.text);
        }
        (self.phone.left_alone, self.phone.core.paged) = (true, false);
        self.release(causes::NAS_UNSPECIFIED);
    }

    /// The sessions that we hold, and those whose user plane the phone waits for and we have not asked for.
    pub(super) fn sessions_to_name(&self) -> Sessions {
        let held = self
            .phone
            .sessions
            .iter()
            .filter(|session| session.is_held())
            .map(|session| session.psi.0)
            .collect();
        let waits = self.phone.s1.as_ref().is_some_and(|s1| {
            s1.wants_bearers && (s1.access.is_none() || s1.reactivating) && s1.ending.is_none()
        });
        let asked = self.phone.core.n2.as_ref().map(|n2| n2.asked_for).unwrap_or_default();
        Sessions { held, wanted: if waits { self.untunnelled().without(asked) } else { IdSet::default() } }
    }

    pub(super) fn asked_for(&mut self, sessions: IdSet) {
        if let Some(n2) = &mut self.phone.core.n2 {
            sessions.iter().for_each(|psi| n2.asked_for.insert(psi));
        }
    }

    /// Asks the core for the user plane, or just for a connection, if either is needed. Says whether it did.
    pub(super) fn request_service(&mut self) -> bool {
        let (sessions, core) = (self.sessions_to_name(), &self.phone.core);
        let has_requests =
            core.n2.is_none() && self.phone.sessions.iter().any(|session| session.request.is_some());
        let (Some(guti), Some(security)) = (core.guti, &core.security) else { return false };
        let kind = match self.phone.s1.as_ref().filter(|s1| s1.ending.is_none()) {
            Some(s1) if s1.asked_core >= REQUESTS => return false,
            Some(_) if !sessions.wanted.is_empty() && core.paged => Service::Paged,
            Some(_) if !sessions.wanted.is_empty() => Service::Data,
            _ if has_requests => Service::Signalling,
            _ => return false,
        };
        let request = gmm::service_request(kind, security.ksi, guti, sessions);
        if !self.begin(Purpose::Service { paged: matches!(kind, Service::Paged) }, request) {
            self.give_up_session_requests();
            return false;
        }
        self.asked_for(sessions.wanted);
        if let Some(s1) = &mut self.phone.s1 {
            s1.asked_core += 1;
        }
        true
    }

    pub(super) fn service_accept(&mut self, sessions: Option<IdSet>, not_activated: IdSet) {
        if matches!(self.purpose(), Some(Purpose::Service { .. })) {
            self.end_procedure(None);
            self.core_lists_sessions(sessions, not_activated);
        }
    }

    pub(super) fn service_reject(&mut self, rejected: Rejected) {
        if !matches!(self.purpose(), Some(Purpose::Service { .. })) {
            return;
        }
        let failure = Failure::new(
            "service_rejected",
            format!("the core rejected the service request with 5GMM cause #{}", rejected.cause),
        );
        if cause::is_passing(rejected.cause) {
            self.core_failed(failure.clone());
            return self.refuse_service(cause::NETWORK_FAILURE.into(), failure);
        }
        self.end_procedure(Some(failure.clone()));
        match cause::from_5gmm(rejected.cause) {
            Some(cause::CONGESTION) => {
                self.await_release();
                self.give_up_session_requests();
                let reject = Reject::from(cause::CONGESTION);
                self.refuse_service(
                    Reject { back_off: rejected.back_off.or(reject.back_off), ..reject },
                    failure,
                );
            }
            // For any cause that does not bar it, the core has lost the phone and a new attach is the cure.
            why => {
                let why = why.filter(|_| self.core_may_bar());
                self.core_left();
                let lost = if rejected.cause == cause::IMPLICITLY_DETACHED {
                    rejected.cause
                } else {
                    cause::IDENTITY_UNKNOWN
                };
                self.expel(why.unwrap_or(lost).into(), failure);
            }
        }
    }
}
