//! Attach (TS 24.301 5.5.1): a registration and a PDU session, then one accept that holds both.

use std::time::Duration;

use oxirush_security::nas_eps::KAsme;
use s1n2_keys::Imsi;

use super::questions::{Copies, Question};
use super::{Call, Emm, Origin};
use crate::ids::Pti;
use crate::security::Security;
use crate::wire::causes::{self, emm as cause, esm as esm_cause};
use crate::wire::eps::emm::{self, Offer, Reject};
use crate::wire::eps::esm::{self, Refused};
use crate::wire::eps::parse::{AttachRequest, Identity, Options};
use crate::wire::fivegs::gmm::Registration;
use crate::{Failure, Time};

pub(crate) struct Attach {
    pub(super) request: AttachRequest,
    pub(super) stage: Stage,
    since: Time,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Identifying,
    /// Until the phone has completed security mode.
    Authenticating,
    Informing,
    /// Until the core has given the session its address and its tunnel.
    Connecting,
    Accepted,
}

impl Attach {
    /// Each step has a timer of its own. This one ends an attach that a peer leaves between two of them.
    pub(super) fn deadline(&self) -> Time {
        self.since + Duration::from_secs(120)
    }
}

/// An attach that needs a context of its own.
pub(crate) struct NewAttach {
    pub(crate) origin: Origin,
    pub(crate) request: Box<AttachRequest>,
    /// What protects its connection, if another context had made that secure.
    pub(crate) security: Option<Box<Security<KAsme>>>,
}

impl Call<'_> {
    pub(crate) fn attach_request(&mut self, new: NewAttach, admission: Result<(), Failure>) {
        let (origin, request) = (new.origin, *new.request);
        self.connect(origin);
        self.phone.s1.iter_mut().for_each(|s1| s1.secure = new.security.is_some());
        self.phone.security = new.security.map(|security| *security);
        self.take_parameters(&request);
        let (identity, emergency) = (request.identity, request.emergency);
        self.phone.imsi = if let Identity::Imsi(imsi) = identity { Some(imsi) } else { None };
        self.gw.out.received_for(self.phone.about());
        let has_pdn = request.pdn.is_some();
        self.phone.emm =
            Emm::Attaching(Box::new(Attach { request, stage: Stage::Identifying, since: self.gw.now }));

        let no_emergency = || Failure::new("emergency", "emergency attach is not served");
        if let Err(failure) = admission {
            self.fail_attach(cause::CONGESTION.into(), failure);
        } else if origin.plmn != self.gw.config.plmn {
            self.fail_attach(
                cause::PLMN_NOT_ALLOWED.into(),
                Failure::new("unknown_plmn", format!("the phone chose PLMN {}", origin.plmn)),
            );
        } else if matches!(identity, Identity::Imei) {
            self.fail_attach(cause::IMEI_NOT_ACCEPTED.into(), no_emergency());
        } else if emergency {
            self.fail_attach_session(esm_cause::NOT_SUPPORTED, no_emergency());
        } else if !has_pdn {
            self.fail_attach_session(
                esm_cause::NOT_SUPPORTED,
                Failure::new("no_pdn", "an attach without a PDN connection is not served"),
            );
        } else if self.phone.equipment.capabilities.choose(&self.gw.config).is_none() {
            let failure = Failure::new("no_algorithm", "the phone has none of the configured NAS algorithms");
            self.fail_attach(cause::CAPABILITIES_MISMATCH.into(), failure);
        } else if self.phone.imsi.is_some() {
            self.identified();
        } else {
            self.ask(Question::Identity, emm::identity_request());
        }
    }

    /// A repeat starts nothing (5.5.1.2.7 d and e). Any other takes the connection to a new context.
    pub(super) fn attach_request_again(&mut self, mut request: Box<AttachRequest>) -> Option<NewAttach> {
        if matches!(&self.phone.emm, Emm::Attaching(attach) if attach.request.hash == request.hash) {
            if self.is_asking(Question::AttachAccept) {
                self.hasten(Time::ZERO);
            }
            return None;
        }
        let (s1, location) = (self.phone.s1.as_ref()?, self.phone.location);
        // An eNB sets a context up only once (TS 36.413 8.3.1), so the phone must ask on a new connection.
        if s1.access.is_some() {
            self.end_s1(Some(causes::NORMAL_RELEASE), causes::NORMAL_RELEASE);
            return None;
        }
        let (enb, id, ours) = (s1.enb, s1.ids.enb, Some(s1.ids.mme));
        let origin = Origin {
            enb,
            id,
            ours,
            plmn: self.gw.config.plmn,
            location,
            reason: s1.reason,
            opening: s1.opening,
        };
        // The phone takes nothing unprotected on this connection any more (4.4.4.2), so the key moves too.
        let secure = s1.secure;
        let security = self.phone.security.take_if(|_| secure).map(Box::new);
        self.end_s1(None, causes::NORMAL_RELEASE);
        if security.is_some() {
            request.identity = self.phone.imsi.map_or(request.identity, Identity::Imsi);
            self.forget();
        }
        Some(NewAttach { origin, request, security })
    }

    pub(super) fn identity_response(&mut self, imsi: Option<Imsi>) {
        if self.command_copies() == Some(Copies::Draining) {
            return self.security_mode_done();
        }
        if self.answered(Question::Identity).is_none() {
            return;
        }
        self.phone.imsi = imsi;
        match imsi {
            Some(_) => self.identified(),
            None => self.fail_attach(
                cause::IDENTITY_UNKNOWN.into(),
                Failure::new("no_identity", "the phone did not give its IMSI"),
            ),
        }
    }

    fn identified(&mut self) {
        self.set_stage(Stage::Authenticating);
        if !self.register(Registration::Initial) {
            self.fail_attach(cause::NETWORK_FAILURE.into(), Failure::new("no_amf", "no AMF is reachable"));
        }
    }

    /// The request as the phone sent it, since it arrived changed.
    pub(super) fn attach_replayed(&mut self, request: AttachRequest) {
        self.take_parameters(&request);
        if let Emm::Attaching(attach) = &mut self.phone.emm
            && attach.stage == Stage::Authenticating
            && request.pdn.is_some()
        {
            attach.request = request;
        }
    }

    /// Security mode is complete.
    pub(super) fn attach_secured(&mut self) {
        let Emm::Attaching(attach) = &mut self.phone.emm else { return };
        if attach.stage != Stage::Authenticating {
            return;
        }
        if attach.request.pdn.as_ref().is_some_and(|pdn| pdn.more) {
            attach.stage = Stage::Informing;
            let request = esm::information_request(attach.request.pti);
            self.ask(Question::Information, request);
        } else {
            self.request_first_session();
        }
    }

    pub(crate) fn information_response(&mut self, apn: Option<Vec<u8>>, options: Option<Options>) {
        if self.answered(Question::Information).is_some()
            && let Emm::Attaching(attach) = &mut self.phone.emm
            && let Some(pdn) = &mut attach.request.pdn
        {
            (pdn.apn, pdn.options) = (apn.or(pdn.apn.take()), options.or(pdn.options.take()));
            self.request_first_session();
        }
    }

    fn request_first_session(&mut self) {
        let Emm::Attaching(attach) = &mut self.phone.emm else { return };
        attach.stage = Stage::Connecting;
        let (pti, Some(pdn)) = (attach.request.pti, attach.request.pdn.take()) else { return };
        if let Err((cause, failure)) = self.request_session(pti, pdn) {
            self.fail_attach_session(cause, failure);
        }
    }

    /// Attach Accept must carry the address that the SMF chose, so it waits for the session.
    pub(super) fn advance_attach(&mut self) {
        let Emm::Attaching(attach) = &self.phone.emm else { return };
        let (stage, offer) =
            (attach.stage, Offer { combined: attach.request.combined, voice: self.phone.core.voice });
        if stage != Stage::Connecting
            || self.phone.asked.is_some()
            || self.is_challenged()
            || self.live_s1().is_none()
        {
            return;
        }
        let Some(bearer) = self.first_bearer_request() else { return };
        let tmsi = self.offer_tmsi();
        self.phone.area = self.phone.location.tac;
        let accept = bearer
            .and_then(|bearer| emm::attach_accept(&self.gw.config, offer, self.phone.area, tmsi, bearer));
        let Some(accept) = self.built(accept) else {
            return self.fail_attach_session(
                esm_cause::REJECTED,
                Failure::new("encoding", "the session does not fit into Attach Accept"),
            );
        };
        if self.set_up_context(Some(&accept)) {
            self.set_stage(Stage::Accepted);
            self.await_answer(Question::AttachAccept, accept);
        }
    }

    pub(super) fn attach_complete(&mut self, bearer_accepted: bool) {
        let (Some(_), Emm::Attaching(attach)) = (self.answered(Question::AttachAccept), &self.phone.emm)
        else {
            return;
        };
        if !bearer_accepted {
            return self.abort_attach(Failure::new("bearer_refused", "the phone refused its default bearer"));
        }
        let since = attach.since;
        self.phone.emm = Emm::Registered;
        self.tmsi_taken();
        self.report("attach", since, None);
    }

    pub(super) fn expire_attach(&mut self) {
        if matches!(&self.phone.emm, Emm::Attaching(attach) if self.is_due(attach.deadline())) {
            self.fail_attach(
                cause::NETWORK_FAILURE.into(),
                Failure::new("core_timeout", "the attach did not end in time"),
            );
        }
    }

    /// Rejects the attach; or, once it is accepted, detaches the phone.
    pub(super) fn fail_attach(&mut self, reject: Reject, failure: Failure) {
        let Emm::Attaching(attach) = &self.phone.emm else { return };
        if attach.stage == Stage::Accepted {
            let since = attach.since;
            self.report("attach", since, Some(failure));
            self.phone.asked = None;
            return self.detach(reject.cause);
        }
        self.tell(emm::attach_reject(reject));
        self.abort_attach(failure);
    }

    /// Rejects the attach for its PDN connection (5.5.1.2.5).
    pub(crate) fn fail_attach_session(&mut self, why: u8, failure: Failure) {
        let pti = if let Emm::Attaching(attach) = &self.phone.emm { attach.request.pti } else { Pti::NONE };
        let session = esm::reject(Refused::Connect, pti, why, None).ok();
        self.fail_attach(Reject { cause: cause::ESM_FAILURE, back_off: None, session }, failure);
    }

    /// Ends the attach without a word to the phone.
    pub(super) fn abort_attach(&mut self, failure: Failure) {
        if let Emm::Attaching(attach) = &self.phone.emm {
            self.report("attach", attach.since, Some(failure));
            self.forget();
        }
    }

    fn take_parameters(&mut self, request: &AttachRequest) {
        (self.phone.equipment.capabilities, self.phone.equipment.drx) = (request.capabilities, request.drx);
    }

    fn set_stage(&mut self, stage: Stage) {
        if let Emm::Attaching(attach) = &mut self.phone.emm {
            attach.stage = stage;
        }
    }
}
