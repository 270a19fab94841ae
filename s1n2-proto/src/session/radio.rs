//! The bearers as the eNB has them: E-RABs (TS 36.413 8.2).

use std::ops::Range;
use std::time::Duration;

use s1n2_gtpu::{Endpoint, Route};

use super::{Bearer, Radio, State};
use crate::ids::Ebi;
use crate::phone::{Call, ENB_PATIENCE};
use crate::qos::Qos;
use crate::wire::causes::{self, Cause, esm};
use crate::wire::eps::parse::Step;
use crate::wire::s1ap::build::{self, Erab};
use crate::wire::s1ap::parse::Outcome;
use crate::{Failure, Output};

/// How long bearers wait when an eNB says that a handover got in the way.
const HOLD: Duration = Duration::from_secs(1);

impl Call<'_> {
    fn all_bearers(&self) -> Vec<Ebi> {
        self.phone.sessions.iter().flat_map(|session| &session.bearers).map(|bearer| bearer.ebi).collect()
    }

    fn bearer(&mut self, ebi: Ebi) -> Option<&mut Bearer> {
        self.phone
            .sessions
            .iter_mut()
            .flat_map(|session| &mut session.bearers)
            .find(|bearer| bearer.ebi == ebi)
    }

    fn erab(&self, bearer: &Bearer, qos: Qos) -> Option<Erab> {
        let address = self.gw.enbs.get(&self.phone.s1.as_ref()?.enb)?.local;
        Some(Erab { ebi: bearer.ebi, qos, uplink: Endpoint { address, teid: bearer.uplink? } })
    }

    /// Gives a bearer its uplink TEID for a request to the eNB, unless there is none left.
    pub(super) fn request_radio(&mut self, at: usize, index: usize, qos: Qos) -> Option<Erab> {
        let bearer = &mut self.phone.sessions[at].bearers[index];
        bearer.uplink = Some(bearer.uplink.or_else(|| self.gw.allocate_teid(self.key))?);
        bearer.radio = Radio::Requested { deadline: self.gw.now + ENB_PATIENCE };
        self.erab(&self.phone.sessions[at].bearers[index], qos)
    }

    /// The same for every bearer that the phone has and should keep. Its uplink passes from now on.
    pub(crate) fn request_radio_bearers(&mut self) -> Option<Vec<Erab>> {
        let mut bearers = Vec::new();
        for at in 0..self.phone.sessions.len() {
            for index in 0..self.phone.sessions[at].bearers.len() {
                let session = &self.phone.sessions[at];
                let wanted =
                    session.is_active() && (index == 0 || session.terms(index, &self.gw.config).is_some());
                if let Some(told) = session.bearers[index].told.as_ref().filter(|_| wanted) {
                    bearers.push(self.request_radio(at, index, told.qos)?);
                }
            }
            self.program(at);
        }
        (!bearers.is_empty()).then_some(bearers)
    }

    /// The E-RABs that are up.
    pub(crate) fn radio_bearers(&self) -> Vec<Erab> {
        let bearers = self
            .phone
            .sessions
            .iter()
            .flat_map(|session| &session.bearers)
            .filter(|bearer| bearer.downlink().is_some());
        bearers.filter_map(|bearer| self.erab(bearer, bearer.qos()?)).collect()
    }

    pub(crate) fn radio_route(&self, ebi: Ebi) -> Option<Route> {
        let (at, index) = self.find_bearer(ebi)?;
        let bearer = &self.phone.sessions[at].bearers[index];
        Some(self.route(bearer, bearer.downlink()?))
    }

    /// Whether a default bearer is among these.
    pub(crate) fn keeps_a_session(&self, bearers: &[(Ebi, Endpoint)]) -> bool {
        bearers.iter().any(|&(ebi, _)| matches!(self.find_bearer(ebi), Some((_, 0))))
    }

    /// An E-RAB that the response to a context setup does not name has failed too.
    pub(crate) fn context_bearers_set_up(&mut self, outcome: Outcome) {
        self.bearers_set_up(Outcome { failed: Vec::new(), ..outcome });
        for ebi in self.all_bearers() {
            if self.bearer(ebi).is_some_and(|bearer| bearer.is_requested()) {
                let cause = outcome
                    .failed
                    .iter()
                    .find(|(failed, _)| *failed == ebi)
                    .map_or(&causes::UNSPECIFIED, |(_, cause)| cause);
                self.radio_failed(ebi, not_set_up(ebi, cause));
            }
        }
    }

    pub(crate) fn bearers_set_up(&mut self, outcome: Outcome) {
        for (ebi, endpoint) in outcome.up {
            if let Some((at, index)) = self
                .find_bearer(ebi)
                .filter(|&(at, index)| self.phone.sessions[at].bearers[index].is_requested())
            {
                self.phone.sessions[at].bearers[index].radio = Radio::Up(endpoint);
                self.program(at);
            }
        }
        for (ebi, cause) in outcome.failed {
            if self.bearer(ebi).is_some_and(|bearer| bearer.is_requested())
                && !self.try_after_handover(ebi, &cause)
            {
                self.radio_failed(ebi, not_set_up(ebi, &cause));
            }
        }
    }

    pub(crate) fn bearers_not_modified(&mut self, failed: Vec<(Ebi, Cause)>) {
        for (ebi, cause) in failed {
            let modifying = self.bearer(ebi).is_some_and(|bearer| {
                bearer.change.as_ref().is_some_and(|change| change.step == Step::Modify)
            });
            if modifying
                && !self.try_after_handover(ebi, &cause)
                && let Some((at, index)) = self.find_bearer(ebi)
            {
                self.change_failed(
                    at,
                    index,
                    Failure::new(
                        "enb_refused",
                        format!("the eNB did not modify bearer {}: {cause:?}", ebi.0),
                    ),
                );
            }
        }
    }

    /// A request that met a handover is made again afterwards (TS 23.401 5.5.1.1.1).
    fn try_after_handover(&mut self, ebi: Ebi, cause: &Cause) -> bool {
        let met = [causes::S1_HANDOVER_TRIGGERED, causes::X2_HANDOVER_TRIGGERED].contains(cause);
        if met {
            self.phone.s1.iter_mut().for_each(|s1| s1.hold = Some(self.gw.now + HOLD));
            self.bearer(ebi).into_iter().for_each(Bearer::interrupt);
        }
        met
    }

    pub(crate) fn bearers_lost(&mut self, lost: Vec<(Ebi, Cause)>) {
        for (ebi, cause) in lost {
            if self.radio_route(ebi).is_some() {
                self.radio_failed(
                    ebi,
                    Failure::new("bearer_lost", format!("the eNB released bearer {}: {cause:?}", ebi.0)),
                );
            }
        }
    }

    /// A phone drops a bearer whose radio bearer is gone (TS 24.301 6.4.4.6).
    pub(super) fn radio_failed(&mut self, ebi: Ebi, failure: Failure) {
        if let Some((at, index)) = self.find_bearer(ebi) {
            self.radio_down(at, index);
            self.program(at);
            self.fail_bearer(at, index, failure);
        }
    }

    fn radio_down(&mut self, at: usize, index: usize) {
        let bearer = &mut self.phone.sessions[at].bearers[index];
        (bearer.radio, bearer.also_from) = (Radio::Down, None);
        bearer.uplink.take().into_iter().for_each(|teid| self.gw.free_teid(teid));
    }

    /// Releases E-RABs, with a message for the phone if there is one.
    pub(super) fn release_radio(&mut self, at: usize, bearers: Range<usize>, nas: Option<Vec<u8>>) {
        let on_radio = self.phone.sessions[at].bearers[bearers.clone()]
            .iter()
            .filter(|bearer| bearer.radio != Radio::Down);
        let on_radio: Vec<_> = on_radio.map(|bearer| bearer.ebi).collect();
        bearers.for_each(|index| self.radio_down(at, index));
        if on_radio.is_empty() {
            return nas.into_iter().for_each(|nas| self.tell(Ok(nas)));
        }
        self.program(at);
        let nas = nas.and_then(|nas| self.seal_for_phone(&nas));
        self.send_s1(|ids| build::erab_release(ids, &on_radio, nas));
    }

    /// E-RAB Modification Indication: dual connectivity moves a downlink to a secondary node, or back.
    pub(crate) fn bearers_moved(&mut self, moved: Vec<(Ebi, Endpoint)>) {
        let (known, unknown): (Vec<_>, Vec<_>) =
            moved.iter().map(|&(ebi, _)| ebi).partition(|&ebi| self.radio_route(ebi).is_some());
        self.redirect(moved.into_iter().filter(|(ebi, _)| known.contains(ebi)));
        self.send_s1(|ids| build::erab_modification_confirm(ids, &known, &unknown));
    }

    /// After a handover: these are the E-RABs that the target has, and the phone has dropped the others.
    pub(crate) fn move_bearers(&mut self, arrived: &[(Ebi, Endpoint)]) {
        let arrived: Vec<_> = arrived
            .iter()
            .copied()
            .filter(|&(ebi, _)| self.bearer(ebi).is_some_and(|bearer| bearer.radio != Radio::Down))
            .collect();
        self.redirect(arrived.iter().copied());
        for ebi in self.all_bearers().into_iter().filter(|ebi| arrived.iter().all(|(kept, _)| kept != ebi)) {
            match self.bearer(ebi) {
                Some(bearer) if bearer.is_requested() => bearer.interrupt(),
                Some(Bearer { radio: Radio::Up(_), .. }) => {
                    self.radio_failed(
                        ebi,
                        Failure::new("bearer_lost", format!("the target eNB did not take bearer {}", ebi.0)),
                    );
                }
                _ => {}
            }
        }
    }

    /// The End Marker follows the switch, so that it is the last packet on the old path (TS 23.401 5.5.1.1.2).
    fn redirect(&mut self, moves: impl Iterator<Item = (Ebi, Endpoint)>) {
        let mut left = Vec::new();
        for (ebi, new) in moves {
            if let Some(bearer) = self.bearer(ebi) {
                let old = bearer.downlink().filter(|&old| old != new);
                (bearer.radio, bearer.also_from) = (Radio::Up(new), old.map(|old| old.address));
                left.extend(old);
            }
        }
        (0..self.phone.sessions.len()).for_each(|at| self.program(at));
        left.into_iter().for_each(|old| self.gw.out.push(Output::EndMarker(old)));
    }

    /// Accepts each bearer's uplink from this other end too, and from no other.
    pub(crate) fn also_accept_uplink(&mut self, others: &[(Ebi, Endpoint)]) {
        for at in 0..self.phone.sessions.len() {
            let mut changed = false;
            for bearer in &mut self.phone.sessions[at].bearers {
                let other = others.iter().find(|(ebi, _)| *ebi == bearer.ebi).map(|(_, other)| other.address);
                changed |= std::mem::replace(&mut bearer.also_from, other) != other;
            }
            if changed {
                self.program(at);
            }
        }
    }

    /// The S1 connection has ended. The next context setup tells the phone which bearers it still has.
    pub(crate) fn lose_radio(&mut self) {
        for at in 0..self.phone.sessions.len() {
            for index in 0..self.phone.sessions[at].bearers.len() {
                self.radio_down(at, index);
                let bearer = &mut self.phone.sessions[at].bearers[index];
                if bearer.change.take().is_some_and(|change| change.step == Step::Deactivate) {
                    bearer.told = None;
                }
            }
            self.program(at);
            let session = &mut self.phone.sessions[at];
            session.owed = None;
            if !matches!(session.state, State::Ending(_)) && session.bearers[0].told.is_none() {
                self.end_session(at, esm::REGULAR, true);
            }
        }
    }
}

impl Bearer {
    /// Takes back a request that the eNB did not act on, so that it is made again.
    fn interrupt(&mut self) {
        self.change = None;
        if self.is_requested() {
            self.radio = Radio::Down;
        }
    }
}

fn not_set_up(ebi: Ebi, cause: &Cause) -> Failure {
    Failure::new("enb_refused", format!("the eNB did not set up bearer {}: {cause:?}", ebi.0))
}
