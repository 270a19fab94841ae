//! The beginning and end of a PDN connection (TS 24.301 6.5.1, 6.5.2; TS 24.501 6.3.3, 6.4.1, 6.4.3).

use super::{Bearer, Session, State, push_exact};
use crate::Failure;
use crate::ids::{Ebi, IdSet, Psi, Pti, Qfi};
use crate::phone::{Call, Emm};
use crate::wire::causes::esm as cause;
use crate::wire::eps::PdnType;
use crate::wire::eps::esm::{self, Extras, Refused};
use crate::wire::eps::parse::{Esm, Options, PdnRequest};
use crate::wire::fivegs::gsm;
use crate::wire::fivegs::parse::Established;
use crate::wire::pco;

impl Call<'_> {
    pub(crate) fn receive_esm(&mut self, ebi: Ebi, pti: Pti, message: Esm) {
        let kind = match &message {
            Esm::Connect(_) => Some(Refused::Connect),
            Esm::Disconnect(_) => Some(Refused::Disconnect),
            Esm::Resources(request) => {
                Some(if request.allocation { Refused::Allocation } else { Refused::Modification })
            }
            _ => None,
        };
        if let Some(kind) = kind {
            // The phone repeats a request until it has its answer, which will come.
            if !self.phone.is_registered()
                || self.phone.sessions.iter().any(|session| session.owed == Some((kind, pti)))
            {
                return;
            }
            if matches!(pti.0, 0 | 255) {
                return self.tell(esm::reject(kind, pti, cause::INVALID_PTI, None));
            }
            self.live_s1().into_iter().for_each(|s1| s1.wants_bearers = true);
        }
        match message {
            Esm::Connect(request) => {
                if let Err((why, failure)) = self.request_session(pti, request) {
                    self.tell(esm::reject(Refused::Connect, pti, why, None));
                    self.report("pdn_connectivity", self.gw.now, Some(failure));
                }
            }
            Esm::Disconnect(linked) => self.disconnect(pti, linked),
            Esm::Resources(request) => self.request_resources(pti, request),
            Esm::Information { apn, options } => self.information_response(apn, options),
            Esm::Accepted(step) => self.change_accepted(ebi, step),
            Esm::Rejected(why) => self.change_rejected(ebi, why),
            Esm::Status(cause::INVALID_IDENTITY) => self.change_rejected(ebi, cause::INVALID_IDENTITY),
            Esm::Status(why) => self.problem("phone_status", format!("the phone sent ESM Status #{why}")),
            Esm::Unexpected => self.tell(esm::status(ebi, pti, cause::WRONG_STATE)),
        }
    }

    /// Asks the core for a session, or gives the ESM cause for not doing so.
    pub(crate) fn request_session(&mut self, pti: Pti, request: PdnRequest) -> Result<(), (u8, Failure)> {
        let refuse = |why, label, text: &str| (why, Failure::new(label, text));
        if request.emergency {
            return Err(refuse(
                cause::NOT_SUPPORTED,
                "emergency",
                "emergency PDN connections are not served",
            ));
        }
        if request.handover {
            return Err(refuse(
                cause::NO_SUCH_CONNECTION,
                "other_access",
                "a connection cannot move here from another access",
            ));
        }
        let pdn_type = request
            .pdn_type
            .ok_or_else(|| refuse(cause::UNKNOWN_PDN_TYPE, "pdn_type", "only IP is served"))?;
        let config = &self.gw.config;
        let apn =
            request.apn.filter(|apn| !apn.is_empty()).or_else(|| gsm::labels(config.default_apn.as_deref()?));
        let is_twin = |session: &Session| {
            !matches!(session.state, State::Ending(_))
                && session.pdn_type == pdn_type
                && apn.as_ref().is_some_and(|apn| apn.eq_ignore_ascii_case(&session.apn))
        };
        if self.phone.sessions.iter().any(is_twin) {
            return Err(refuse(
                cause::SAME_APN,
                "same_apn",
                "the phone already has a connection to this APN",
            ));
        }
        let psi = (1..=15).map(Psi).find(|&psi| self.phone.sessions.iter().all(|session| session.psi != psi));
        let (psi, ebi) = psi
            .zip(self.free_ebi())
            .ok_or_else(|| refuse(cause::TOO_MANY_BEARERS, "bearer_limit", "the phone has 11 bearers"))?;

        let slice = apn
            .as_ref()
            .and_then(|apn| config.apn_slices.get(&gsm::dotted(apn).to_ascii_lowercase()))
            .copied();
        let asked = request.options.unwrap_or(Options { octets: Vec::new(), extended: false });
        let options = pco::to_core(&asked.octets, pdn_type);
        let mut session = Session::new(
            psi,
            apn.clone().unwrap_or_default().into(),
            pdn_type,
            vec![Bearer::new(ebi, Qfi(0))],
        );
        (session.state, session.owed) = (State::Requested, Some((Refused::Connect, pti)));
        session.extras = Some(Box::new(Extras { cause: None, options: Some(asked) }));
        push_exact(&mut self.phone.sessions, session);
        let at = self.phone.sessions.len() - 1;
        if !self
            .ask_core(at, false, |pti| gsm::establishment_request(psi, pti, pdn_type, apn, slice, options))
        {
            self.phone.sessions.pop();
            return Err(refuse(cause::REJECTED, "encoding", "the request does not fit into 5GS NAS"));
        }
        Ok(())
    }

    pub(super) fn free_ebi(&self) -> Option<Ebi> {
        (5..=15).map(Ebi).find(|&ebi| self.find_bearer(ebi).is_none())
    }

    pub(super) fn established(&mut self, at: usize, accept: Established) {
        let (session, mtu) = (&mut self.phone.sessions[at], self.gw.config.mtu);
        (session.state, session.request) = (State::Active, None);
        let (asked, mut address) = (session.pdn_type, accept.address);
        let only = if address.v4.is_some() { cause::IPV4_ONLY } else { cause::IPV6_ONLY };
        (address.v4, address.v6) =
            (address.v4.filter(|_| asked.has_v4()), address.v6.filter(|_| asked.has_v6()));
        let default_flow = accept.changes.rules.iter().find(|rule| rule.dqr).and_then(|rule| rule.qfi);
        let (Some(qfi), true) = (default_flow, address.v4.is_some() || address.v6.is_some()) else {
            let why = if default_flow.is_some() { only } else { cause::REJECTED };
            return self.fail_session(
                at,
                why,
                Failure::new(
                    "pdn_type",
                    "the core's session has no default rule, or no address of the kind asked for",
                ),
            );
        };
        session.address = address;
        session.bearers.iter_mut().take(1).for_each(|bearer| bearer.qfi = Qfi(qfi & 0x3f));
        // A phone must be given some APN, and an SMF need not name its default.
        let names = [accept.dnn.as_deref().unwrap_or_default(), &session.apn, b"\x07default"];
        session.apn = names.iter().copied().find(|name| !name.is_empty()).unwrap_or_default().into();
        if let Some(extras) = &mut session.extras {
            // Without the cause, a phone asks for a second connection to get the other version.
            extras.cause =
                (asked == PdnType::Both && (address.v4.is_none() || address.v6.is_none())).then_some(only);
            let extended = extras.options.as_ref().is_some_and(|options| options.extended);
            extras.options = pco::to_phone(&accept.options, address.v4.map(|_| mtu), extended)
                .map(|octets| Options { octets, extended });
        }
        session.apply(accept.changes);
    }

    /// The phone need not wait for the core: the connection is gone for it either way.
    fn disconnect(&mut self, pti: Pti, linked: Ebi) {
        // One that the phone has yet to accept may still fail, and so does not count.
        let stands = |session: &Session| {
            session.is_active() && session.bearers.first().is_some_and(|bearer| bearer.told.is_some())
        };
        let others = |at| {
            self.phone.sessions.iter().enumerate().any(|(other, session)| other != at && stands(session))
        };
        let why = match self.find_bearer(linked) {
            Some((at, 0)) if others(at) => {
                self.end_session(at, cause::REGULAR, true);
                self.phone.sessions[at].owed = Some((Refused::Disconnect, pti));
                return self.report("pdn_disconnect", self.gw.now, None);
            }
            Some((_, 0)) => cause::LAST_PDN,
            _ => cause::INVALID_IDENTITY,
        };
        self.tell(esm::reject(Refused::Disconnect, pti, why, None));
        self.report(
            "pdn_disconnect",
            self.gw.now,
            Some(Failure::new("refused", format!("refused with ESM cause #{why}"))),
        );
    }

    /// Ends a session that went wrong on our side, and releases it in the core.
    pub(super) fn fail_session(&mut self, at: usize, why: u8, failure: Failure) {
        self.refuse_session(at, why, None, failure);
        self.end_session(at, why, true);
    }

    /// Says why a session is ending: to a phone that still waits for it, or else to the operator.
    pub(super) fn refuse_session(&mut self, at: usize, why: u8, back_off: Option<u8>, failure: Failure) {
        if matches!(self.phone.emm, Emm::Attaching(_)) {
            return self.fail_attach_session(why, failure);
        }
        match self.phone.sessions.get_mut(at).and_then(|session| session.owed.take()) {
            Some((kind, pti)) => {
                self.tell(esm::reject(kind, pti, why, back_off));
                self.report(
                    if kind == Refused::Connect { "pdn_connectivity" } else { "bearer_resources" },
                    self.gw.now,
                    Some(failure),
                );
            }
            None => self.problem(failure.cause, failure.text),
        }
    }

    /// Its tunnels close now. The phone is told when it can be, and the core if `held` says that it still has it.
    pub(super) fn end_session(&mut self, at: usize, why: u8, held: bool) {
        let Some(session) = self.phone.sessions.get(at) else { return };
        let ending = matches!(session.state, State::Ending(_));
        if !ending && (session.owed.is_some() || matches!(self.phone.emm, Emm::Attaching(_))) {
            self.refuse_session(
                at,
                why,
                None,
                Failure::new("session_ended", format!("the session ended first, with ESM cause #{why}")),
            );
        }
        let Some(session) = self.phone.sessions.get_mut(at) else { return };
        if ending {
            session.request.take_if(|_| !held);
            return;
        }
        let heard_of = session.is_active() || session.request.as_ref().is_some_and(|request| request.sent);
        (session.state, session.request, session.command, session.extras) =
            (State::Ending(why), None, None, None);
        let psi = session.psi;
        self.close_n3(at);
        if held && heard_of {
            self.ask_core(at, true, |pti| gsm::release_request(psi, pti, cause::REGULAR));
        }
    }

    /// The phone is leaving, and its sessions go with its registration.
    pub(crate) fn drop_sessions(&mut self) {
        for session in std::mem::take(&mut self.phone.sessions) {
            let teids =
                session.bearers.iter().filter_map(|bearer| bearer.uplink).chain(session.n3.map(|n3| n3.teid));
            teids.for_each(|teid| self.gw.free_teid(teid));
        }
    }

    /// The core's status IEs: the sessions that it holds, and those that it could not give a user plane.
    pub(crate) fn core_lists_sessions(&mut self, held: Option<IdSet>, not_activated: IdSet) {
        for at in 0..self.phone.sessions.len() {
            let Some(session) = self.phone.sessions.get(at).filter(|session| session.is_held()) else {
                continue;
            };
            if held.is_some_and(|held| !held.has(session.psi.0)) {
                self.end_session(at, cause::REACTIVATE, false);
            } else if not_activated.has(session.psi.0) {
                self.fail_session(
                    at,
                    cause::REACTIVATE,
                    Failure::new("no_user_plane", "the core gave a session no user plane"),
                );
            }
        }
    }
}
