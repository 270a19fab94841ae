//! A session's tunnels in the user plane, and what the user plane reports of them.

use std::time::Duration;

use s1n2_gtpu::{Endpoint, MAX_FLOWS, Route, Teid, Tunnel};

use super::{Bearer, Session};
use crate::Failure;
use crate::ids::{IdSet, Psi};
use crate::phone::Call;
use crate::wire::causes::{self, esm};

/// A second refusal within this time means that the first cure did not work.
const AGAIN: Duration = Duration::from_secs(30);

impl Call<'_> {
    /// Writes a session's tunnels as they should now be. One that lacks either end is taken out.
    pub(super) fn program(&mut self, at: usize) {
        for index in 0..self.phone.sessions[at].bearers.len() {
            let session = &self.phone.sessions[at];
            if let Some(teid) = session.bearers[index].uplink {
                let tunnel = self.uplink(session, &session.bearers[index]);
                self.gw.set_tunnel(teid, tunnel);
            }
        }
        if let Some(n3) = self.phone.sessions[at].n3 {
            let tunnel = self.downlink(&self.phone.sessions[at]);
            self.gw.set_tunnel(n3.teid, tunnel);
        }
    }

    fn uplink(&self, session: &Session, bearer: &Bearer) -> Option<Tunnel> {
        // Until the eNB names its user-plane address, the best guess is the one that it signals from.
        let from = bearer
            .downlink()
            .map(|end| end.address)
            .or_else(|| Some(self.gw.enbs.get(&self.phone.s1.as_ref()?.enb)?.peer))?;
        // The UPF would drop the packets of a flow that is gone, and the phone has yet to hear of that.
        let qfi = if session.flow(bearer.qfi).is_some() { bearer.qfi } else { session.bearers[0].qfi };
        Some(Tunnel::Uplink {
            from,
            also_from: bearer.also_from,
            route: self.route(bearer, session.n3?.upf),
            qfi: qfi.0,
        })
    }

    fn downlink(&self, session: &Session) -> Option<Tunnel> {
        let route = |bearer: &Bearer| Some(self.route(bearer, bearer.downlink()?));
        let (default, dedicated) = session.bearers.split_first()?;
        let mut flows = [None; MAX_FLOWS];
        let dedicated = dedicated.iter().filter_map(|bearer| Some((bearer.qfi.0, route(bearer)?)));
        flows.iter_mut().zip(dedicated).for_each(|(slot, flow)| *slot = Some(flow));
        Some(Tunnel::Downlink { from: session.n3?.upf.address, default: route(default)?, flows })
    }

    pub(super) fn route(&self, bearer: &Bearer, to: Endpoint) -> Route {
        Route {
            to,
            dscp: bearer.qos().and_then(|qos| self.gw.config.dscp.get(&qos.class).copied()).unwrap_or(0),
        }
    }

    pub(super) fn close_n3(&mut self, at: usize) {
        if let Some(n3) = self.phone.sessions[at].n3.take() {
            self.gw.free_teid(n3.teid);
            self.program(at);
        }
    }

    /// The sessions that have their N3 tunnel.
    pub(crate) fn tunnelled(&self) -> IdSet {
        self.phone
            .sessions
            .iter()
            .filter(|session| session.n3.is_some())
            .map(|session| session.psi.0)
            .collect()
    }

    /// The active sessions that lack it.
    pub(crate) fn untunnelled(&self) -> IdSet {
        self.phone
            .sessions
            .iter()
            .filter(|session| session.is_active() && session.n3.is_none())
            .map(|session| session.psi.0)
            .collect()
    }

    /// The N2 connection has ended.
    pub(crate) fn lose_tunnels(&mut self) {
        for at in 0..self.phone.sessions.len() {
            self.close_n3(at);
            self.phone.sessions[at].command = None;
        }
        self.give_up_session_requests();
    }

    /// The core's answer to a path switch: a new UPF for some sessions, and no user plane for others.
    pub(crate) fn upf_moved(&mut self, moved: &[(Psi, Endpoint)], released: &[Psi]) {
        for at in 0..self.phone.sessions.len() {
            let session = &mut self.phone.sessions[at];
            if released.contains(&session.psi) {
                self.close_n3(at);
            } else if let (Some(&(_, upf)), Some(n3)) =
                (moved.iter().find(|(psi, _)| *psi == session.psi), &mut session.n3)
            {
                n3.upf = upf;
                self.program(at);
            }
        }
    }

    /// A GTP-U Error Indication (TS 23.007 21.7, TS 23.527 5.3.3). One for an end that we have left is late.
    pub(crate) fn tunnel_refused(&mut self, teid: Teid, remote: Endpoint) {
        let owns = |session: &Session| {
            session.n3.is_some_and(|n3| n3.teid == teid)
                || session.bearers.iter().any(|bearer| bearer.uplink == Some(teid))
        };
        let Some(at) = self.phone.sessions.iter().position(owns) else { return };
        let (session, steady) =
            (&self.phone.sessions[at], self.phone.s1.as_ref().is_some_and(|s1| s1.is_steady()));
        if session.n3.is_some_and(|n3| n3.teid != teid && n3.upf == remote) {
            return self.upf_refused(at);
        }
        let failure = Failure::new("enb_lost_tunnel", "the eNB no longer knows a bearer's tunnel");
        match session.bearers.iter().position(|bearer| bearer.downlink() == Some(remote)).filter(|_| steady) {
            // The next downlink packet pages the phone, which brings a new tunnel.
            Some(0) => {
                self.problem(failure.cause, failure.text);
                self.release(causes::NO_TRANSPORT);
            }
            Some(index) => self.lose_flow(at, session.bearers[index].qfi, failure),
            None => {}
        }
    }

    /// The phone's next service request has the SMF give the session a tunnel. If that one is refused too,
    /// only a new session helps.
    fn upf_refused(&mut self, at: usize) {
        if !self.phone.core.n2.as_ref().is_some_and(|n2| n2.is_in_use()) || self.live_s1().is_none() {
            return;
        }
        let (now, failure) =
            (self.gw.now, Failure::new("upf_lost_tunnel", "the UPF no longer knows the session's tunnel"));
        if self.phone.sessions[at].refused.replace(now).is_some_and(|last| now < last + AGAIN) {
            self.fail_session(at, esm::REACTIVATE, failure);
        } else {
            self.problem(failure.cause, failure.text);
            self.release(causes::NO_TRANSPORT);
        }
    }

    /// The phone goes idle, so that its next service request gets tunnels from whoever then answers.
    pub(crate) fn path_down(&mut self) {
        self.release(causes::NO_TRANSPORT);
    }
}
