//! The AMF's requests for session resources (TS 38.413 8.2, 8.3.1), answered once the eNB has its part.

use std::time::Duration;

use s1n2_gtpu::Endpoint;

use super::{N3, Session, State, push_exact};
use crate::ids::{IdSet, Psi, Qfi};
use crate::phone::Call;
use crate::wire::causes::{self, Cause, esm};
use crate::wire::ngap::Resources;
use crate::wire::ngap::build::{self, Served};
use crate::wire::ngap::parse::{ResourceRequest, SessionResources};
use crate::{Failure, Time};

/// Long enough to page the phone and set up its context.
const PATIENCE: Duration = Duration::from_secs(12);

/// The most requests that wait on one connection.
const WAITING: usize = 16;

/// A request that we have yet to answer.
pub(crate) struct Pending {
    kind: Resources,
    /// Each session, and the flows that the request named.
    sessions: Vec<(Psi, IdSet)>,
    /// What to say of those that fail.
    pub(crate) cause: Cause,
    pub(crate) deadline: Time,
}

impl Pending {
    fn new(request: &ResourceRequest<'_>, cause: Cause, deadline: Time) -> Self {
        let named = |session: &SessionResources| {
            (Psi(session.psi), session.flows.iter().map(|(qfi, _)| qfi.0).collect())
        };
        Self { kind: request.kind, sessions: request.sessions.iter().map(named).collect(), cause, deadline }
    }
}

impl Session {
    fn all_flows(&self) -> IdSet {
        self.flows.iter().map(|(qfi, _)| qfi.0).collect()
    }

    fn is_on_radio(&self) -> bool {
        self.is_active() && self.bearers[0].downlink().is_some()
    }
}

impl Call<'_> {
    pub(crate) fn take_resources(&mut self, request: ResourceRequest<'_>) {
        let pending = Pending::new(&request, causes::NO_RADIO_RESOURCES, self.gw.now + PATIENCE);
        // Its own NAS message may have ended the connection.
        match self.phone.core.n2.as_mut().filter(|n2| n2.is_in_use() && n2.pending.len() < WAITING) {
            Some(n2) => n2.pending.push(pending),
            None => return self.refuse_resources(&request),
        }
        for resources in request.sessions {
            if let Some(at) = self.find_session(Psi(resources.psi)) {
                self.take_session_resources(at, request.kind, resources);
            }
        }
    }

    fn take_session_resources(&mut self, at: usize, kind: Resources, resources: SessionResources) {
        let session = &mut self.phone.sessions[at];
        if matches!(session.state, State::Ending(_)) || kind == Resources::Modify && session.n3.is_none() {
            return;
        }
        if let Some(upf) = resources.upf {
            let Some(teid) = session.n3.map(|n3| n3.teid).or_else(|| self.gw.allocate_teid(self.key)) else {
                let failure = Failure::new(
                    "tunnel_limit",
                    format!("the limit of {} tunnels is reached", self.gw.config.max_tunnels),
                );
                return self.fail_session(at, esm::NO_RESOURCES, failure);
            };
            session.n3 = Some(N3 { upf, teid });
        }
        // A setup names every flow: the core may have dropped some while the phone was idle.
        if kind != Resources::Modify {
            session.flows.retain(|(qfi, _)| resources.flows.iter().any(|(named, _)| named == qfi));
        }
        for (qfi, qos) in resources.flows.into_iter().filter_map(|(qfi, qos)| Some((qfi, qos?))) {
            match session.flows.iter_mut().find(|(known, _)| *known == qfi) {
                Some(flow) => flow.1 = qos,
                None => push_exact(&mut session.flows, (qfi, qos)),
            }
        }
        // One whose rules we lack is one that we dropped, and the core did not hear of that.
        if kind != Resources::Modify && session.is_active() {
            session.flows.retain(|&(qfi, _)| qfi == session.bearers[0].qfi || session.rules.has_filters(qfi));
        }
        resources.released.iter().for_each(|qfi| session.remove_flow(Qfi(qfi)));
        self.program(at);
    }

    /// PDU Session Resource Release. The session itself ends only by its NAS message.
    pub(crate) fn release_resources(&mut self, sessions: &[Psi]) {
        for at in sessions.iter().filter_map(|&psi| self.find_session(psi)).collect::<Vec<_>>() {
            self.close_n3(at);
        }
        self.send_n2(|ids| build::sessions_released(ids, sessions));
    }

    /// Gives the core each answer that is ready, in the order of its requests.
    pub(crate) fn answer_core(&mut self) {
        while let Some(n2) = self.phone.core.n2.as_ref().filter(|n2| n2.is_open()) {
            let Some(pending) = n2.pending.first() else {
                // After a handover these wait for the path switch, or the core would answer on the old path.
                if self.phone.s1.as_ref().is_none_or(|s1| s1.enb == n2.enb) {
                    (0..self.phone.sessions.len()).for_each(|at| self.report_changes(at));
                }
                return;
            };
            if !self.is_due(pending.deadline)
                && !pending.sessions.iter().all(|&(psi, _)| self.is_settled(pending.kind, psi))
            {
                return;
            }
            if let Some(n2) = &mut self.phone.core.n2 {
                let pending = n2.pending.remove(0);
                n2.pending.shrink_to_fit();
                self.answer(pending);
            }
        }
    }

    fn is_settled(&self, kind: Resources, psi: Psi) -> bool {
        let Some(session) =
            self.find_session(psi).map(|at| &self.phone.sessions[at]).filter(|session| session.n3.is_some())
        else {
            return true;
        };
        // A setup does not wait for new dedicated bearers: their packets take the default one meanwhile.
        session.is_on_radio()
            && !session.bearers.iter().any(|bearer| bearer.is_requested())
            && (kind != Resources::Modify || !session.has_news(&self.gw.config))
    }

    fn answer(&mut self, pending: Pending) {
        let (mut served, mut failed) = (Vec::new(), Vec::new());
        for &(psi, named) in &pending.sessions {
            let at = self
                .find_session(psi)
                .filter(|&at| pending.kind == Resources::Modify || self.phone.sessions[at].is_on_radio());
            match at.and_then(|at| Some((at, self.served(&self.phone.sessions[at], named)?))) {
                Some((at, session)) if pending.kind == Resources::Modify || !session.flows.is_empty() => {
                    self.phone.sessions[at].lost = self.phone.sessions[at].lost.without(named);
                    served.push(session);
                }
                _ => failed.push(psi),
            }
        }
        if pending.kind != Resources::Modify {
            failed
                .iter()
                .filter_map(|&psi| self.find_session(psi))
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|at| self.close_n3(at));
        }
        if pending.kind == Resources::Context && served.is_empty() {
            self.send_n2(|ids| build::context_failure(ids, &failed, &pending.cause));
            self.await_release();
        } else {
            self.send_n2(|ids| {
                build::resources_response(pending.kind, ids, &served, &failed, &pending.cause)
            });
        }
    }

    fn served(&self, session: &Session, named: IdSet) -> Option<Served> {
        let n2 = self.phone.core.n2.as_ref()?;
        let address = self.gw.enbs.get(&n2.enb)?.amfs.get(usize::from(n2.amf.0))?.local;
        let failed_flows = named.without(session.all_flows());
        Some(Served {
            psi: session.psi,
            downlink: Endpoint { address, teid: session.n3?.teid },
            flows: named.without(failed_flows),
            failed_flows,
        })
    }

    /// The sessions for a Path Switch Request, which tells the core of lost flows by leaving them out.
    pub(crate) fn switchable(&mut self) -> Vec<Served> {
        self.phone.sessions.iter_mut().for_each(|session| session.lost = IdSet::default());
        self.phone
            .sessions
            .iter()
            .filter_map(|session| self.served(session, session.all_flows()))
            .filter(|served| !served.flows.is_empty())
            .collect()
    }

    fn report_changes(&mut self, at: usize) {
        let Some(session) = self.phone.sessions.get_mut(at) else { return };
        let (psi, lost) = (session.psi, std::mem::take(&mut session.lost));
        if !lost.is_empty() && session.n3.is_some() {
            self.send_n2(|ids| build::flows_released(ids, psi, lost));
        }
        self.complete_command(at);
    }

    pub(crate) fn refuse_resources(&mut self, request: &ResourceRequest<'_>) {
        self.refuse(&Pending::new(request, causes::OTHER_PROCEDURE, self.gw.now));
    }

    fn refuse(&mut self, pending: &Pending) {
        let failed: Vec<_> = pending.sessions.iter().map(|&(psi, _)| psi).collect();
        self.send_n2(|ids| match pending.kind {
            Resources::Context => build::context_failure(ids, &failed, &pending.cause),
            kind => build::resources_response(kind, ids, &[], &failed, &pending.cause),
        });
    }

    /// Ends every request that waits, and says whether one of them was for the context.
    pub(crate) fn abandon_pending(&mut self, cause: &Cause) -> bool {
        let waiting =
            self.phone.core.n2.as_mut().map(|n2| std::mem::take(&mut n2.pending)).unwrap_or_default();
        let context = waiting.iter().any(|pending| pending.kind == Resources::Context);
        for pending in waiting.into_iter().map(|pending| Pending { cause: cause.clone(), ..pending }) {
            // A modification is already part of the session, and reaches the phone when it next can.
            if pending.kind == Resources::Modify { self.answer(pending) } else { self.refuse(&pending) }
        }
        context
    }
}
