//! Session management with the core: our requests until they are answered, and its commands (TS 24.501 6.3, 6.4).

use std::time::Duration;

use super::{Command, Request, Session, State};
use crate::Failure;
use crate::ids::{Psi, Pti, Qfi};
use crate::phone::{Call, Retry, Update};
use crate::wire::causes::esm as cause;
use crate::wire::eps::Plain;
use crate::wire::fivegs::gsm;
use crate::wire::fivegs::parse::{Changes, Gsm};

/// T3580, T3581 and T3582, and how often they may run out.
const SECONDS: u8 = 16;
const REPEATS: u8 = 4;

impl Session {
    pub(super) fn apply(&mut self, changes: Changes) {
        self.ambr = changes.ambr.unwrap_or(self.ambr);
        let terms = self.bearers.iter().flat_map(|bearer| {
            bearer.told.iter().chain(bearer.change.iter().flat_map(|change| &change.terms))
        });
        let held: Vec<_> =
            terms.flat_map(|terms| &terms.filters).filter_map(|filter| filter.precedence).collect();
        self.rules.apply(&changes.rules, &held);
        changes.deleted_flows.iter().for_each(|qfi| self.remove_flow(Qfi(qfi)));
    }

    /// The default flow lasts as long as its session.
    pub(super) fn remove_flow(&mut self, qfi: Qfi) {
        if self.bearers.first().is_some_and(|default| default.qfi != qfi) {
            self.flows.retain(|&(known, _)| known != qfi);
            self.rules.forget(qfi);
        }
    }
}

impl Call<'_> {
    /// Queues a request, which goes when the registration allows it. False if it cannot be built.
    pub(super) fn ask_core(&mut self, at: usize, releases: bool, build: impl FnOnce(Pti) -> Plain) -> bool {
        self.phone.core.last_pti = self.phone.core.last_pti % 254 + 1;
        let pti = Pti(self.phone.core.last_pti);
        let Some(message) = self.built(build(pti)) else { return false };
        let retry = Retry::new(message, self.gw.now, SECONDS, REPEATS);
        self.phone.sessions[at].request = Some(Box::new(Request { pti, releases, retry, sent: false }));
        true
    }

    /// An AMF drops in silence a request that comes before Registration Complete, so this runs only after it.
    pub(crate) fn send_session_requests(&mut self) {
        for at in (0..self.phone.sessions.len()).filter(|_| self.phone.core.n2.is_some()).collect::<Vec<_>>()
        {
            if let Some(request) = self.phone.sessions[at].request.as_mut().filter(|request| !request.sent) {
                request.sent = true;
                let message = request.retry.message.clone();
                self.tell_core(Ok(message));
            }
        }
    }

    pub(super) fn expire_request(&mut self, at: usize) {
        let now = self.gw.now;
        let Some(request) = self.phone.sessions.get_mut(at).and_then(|session| session.request.as_mut())
        else {
            return;
        };
        if request.retry.deadline <= now {
            match request.retry.again(now) {
                Some(_) => request.sent = false,
                None => self.give_up_request(at),
            }
        }
    }

    /// The core cannot be reached.
    pub(crate) fn give_up_session_requests(&mut self) {
        (0..self.phone.sessions.len()).for_each(|at| self.give_up_request(at));
    }

    fn give_up_request(&mut self, at: usize) {
        let Some(session) = self.phone.sessions.get_mut(at).filter(|session| session.request.is_some())
        else {
            return;
        };
        let ends = !session.is_active();
        self.request_refused(
            at,
            cause::NETWORK_FAILURE,
            None,
            Failure::new("core_timeout", "the core did not answer a session request"),
        );
        // The core may still hold the session. The status in our next message to it says that we do not.
        if ends && !self.phone.core.moved {
            self.phone.core.update = Update::At(self.gw.now + Duration::from_secs(1));
        }
    }

    fn request_refused(&mut self, at: usize, why: u8, back_off: Option<u8>, failure: Failure) {
        let session = &mut self.phone.sessions[at];
        let state = session.state;
        session.request = None;
        if !matches!(state, State::Ending(_)) {
            self.refuse_session(at, why, back_off, failure);
        }
        if state == State::Requested {
            self.end_session(at, why, false);
        }
    }

    pub(crate) fn receive_gsm(&mut self, psi: Psi, pti: Pti, message: Gsm) {
        let Some(at) = self.find_session(psi) else {
            return match message {
                Gsm::Release(_) => self.tell_core(gsm::release_complete(psi, pti)),
                Gsm::Established(_) | Gsm::Modify(_) => {
                    self.tell_core(gsm::status(psi, pti, cause::INVALID_IDENTITY))
                }
                _ => {}
            };
        };
        let session = &mut self.phone.sessions[at];
        let answers = session.request.as_ref().is_some_and(|request| request.pti == pti);
        match message {
            Gsm::Established(accept) if answers && session.state == State::Requested => {
                self.established(at, *accept)
            }
            Gsm::Rejected { cause, back_off } if answers => self.request_rejected(at, cause, back_off),
            Gsm::Modify(changes) if session.is_active() => {
                session.request.take_if(|_| answers);
                session.apply(changes);
                // One answer serves for both of two commands that overlap, as the core repeats what it misses.
                let earlier = session
                    .command
                    .replace(Command { pti, refused: false })
                    .filter(|earlier| earlier.pti != pti);
                earlier
                    .into_iter()
                    .for_each(|earlier| self.tell_core(gsm::modification_complete(psi, earlier.pti)));
                self.program(at);
            }
            Gsm::Release(why) => {
                self.tell_core(gsm::release_complete(psi, pti));
                self.end_session(at, why, false);
            }
            Gsm::Status(cause::INVALID_IDENTITY) => self.end_session(at, cause::REACTIVATE, false),
            Gsm::Status(why) => self.problem("core_status", format!("the core sent 5GSM Status #{why}")),
            _ => {}
        }
    }

    /// 5GMM Status. Open5GS refuses an unknown DNN with this, and does not return the request as TS 24.501
    /// 5.4.5.2.5 says. It does so at once, so the newest request is the one meant.
    pub(crate) fn core_status(&mut self, why: u8) {
        let waits = |session: &Session| {
            session.state == State::Requested && session.request.as_ref().is_some_and(|request| request.sent)
        };
        match self.phone.sessions.iter().rposition(waits).filter(|_| matches!(why, 65 | 67 | 69 | 90..=92)) {
            Some(at) => self.request_rejected(at, cause::from_5gmm(why), None),
            None => self.problem("core_status", format!("the core sent 5GMM Status #{why}")),
        }
    }

    fn request_rejected(&mut self, at: usize, why: u8, back_off: Option<u8>) {
        let apn = gsm::dotted(&self.phone.sessions[at].apn);
        let hint = if why == cause::UNKNOWN_APN { ": it is not among this SIM's DNNs" } else { "" };
        let text = format!("the core rejected a session request for APN \"{apn}\" (ESM cause #{why}){hint}");
        self.request_refused(at, why, back_off, Failure::new("session_rejected", text));
    }

    /// Answers a Modification Command once the phone and the eNB have all of it.
    pub(super) fn complete_command(&mut self, at: usize) {
        let session = &mut self.phone.sessions[at];
        let Some(command) = session.command.filter(|_| !session.has_news(&self.gw.config)) else { return };
        session.command = None;
        let (psi, unanswered) = (session.psi, session.request.is_none() && session.owes_resources());
        self.tell_core(match command.refused {
            true => gsm::modification_reject(psi, command.pti, cause::NO_RESOURCES),
            false => gsm::modification_complete(psi, command.pti),
        });
        if unanswered {
            self.refuse_session(
                at,
                cause::REJECTED,
                None,
                Failure::new("no_change", "the core's answer changes no bearer"),
            );
        }
    }

    pub(super) fn find_session(&self, psi: Psi) -> Option<usize> {
        self.phone.sessions.iter().position(|session| session.psi == psi)
    }
}
