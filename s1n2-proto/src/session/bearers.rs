//! Brings the phone's bearers to what the core wants, one step for each bearer at a time (TS 24.301 6.4).

use oxirush_nas::nas_eps::{Tft, TftOperation, TftPacketFilter};

use super::{Bearer, Change, Radio, Session, State, Terms, push_exact};
use crate::Failure;
use crate::ids::{Ebi, IdSet, Pti};
use crate::phone::{Call, Retry};
use crate::wire::causes::esm as cause;
use crate::wire::eps::Plain;
use crate::wire::eps::esm::{self, Refused};
use crate::wire::eps::parse::Step;
use crate::wire::s1ap::build;

/// T3485, T3486 and T3495, and how often they may run out.
const SECONDS: u8 = 8;
const REPEATS: u8 = 4;

impl Session {
    /// The phone's transaction, if the next message is the answer to it.
    fn answering(&mut self, default: bool) -> Pti {
        let answered = self.request.is_none() && self.command.is_some();
        match self.owed {
            Some((Refused::Connect | Refused::Disconnect, pti)) if default => pti,
            Some((Refused::Allocation | Refused::Modification, pti)) if answered => {
                self.owed = None;
                pti
            }
            _ => Pti::NONE,
        }
    }

    fn activation(&mut self, at: usize, terms: &Terms) -> Plain {
        let (ebi, pti) = (self.bearers[at].ebi, self.answering(at == 0));
        match at {
            0 => esm::activate_default(
                ebi,
                pti,
                terms.qos,
                &self.apn,
                self.address,
                self.ambr,
                self.extras.as_deref().cloned().unwrap_or_default(),
            ),
            _ => esm::activate_dedicated(
                ebi,
                pti,
                self.bearers[0].ebi,
                terms.qos,
                &Tft::new(TftOperation::Create, terms.filters.clone(), Vec::new()),
            ),
        }
    }
}

impl Call<'_> {
    pub(super) fn find_bearer(&self, ebi: Ebi) -> Option<(usize, usize)> {
        let within = |(at, session): (usize, &Session)| {
            Some((at, session.bearers.iter().position(|bearer| bearer.ebi == ebi)?))
        };
        self.phone.sessions.iter().enumerate().find_map(within)
    }

    pub(crate) fn has_bearer_news(&self) -> bool {
        self.phone.sessions.iter().any(|session| session.has_news(&self.gw.config))
    }

    /// The activation that goes into Attach Accept, once the session has all that it needs.
    pub(crate) fn first_bearer_request(&mut self) -> Option<Plain> {
        let session = self.phone.sessions.first_mut().filter(|session| session.n3.is_some())?;
        let terms = session.terms(0, &self.gw.config)?;
        let request = session.activation(0, &terms);
        (session.bearers[0].told, session.owed, session.extras) = (Some(terms), None, None);
        Some(request)
    }

    pub(crate) fn advance_bearers(&mut self) {
        let steady = self.phone.is_registered()
            && !self.is_changing_keys()
            && self.phone.s1.as_ref().is_some_and(|s1| s1.is_steady());
        for at in 0..self.phone.sessions.len() {
            match self.phone.sessions[at].state {
                State::Ending(why) => self.take_down(at, why, steady),
                State::Active if steady && self.phone.sessions[at].n3.is_some() => self.bring_in_step(at),
                _ => {}
            }
        }
        let count = self.phone.sessions.len();
        self.phone.sessions.retain(|session| !session.bearers.is_empty() || session.request.is_some());
        if self.phone.sessions.len() < count {
            self.phone.sessions.shrink_to_fit();
        }
    }

    fn bring_in_step(&mut self, at: usize) {
        self.step(at, 0);
        if self.phone.sessions[at].bearers[0].told.is_none() || !self.phone.sessions[at].is_active() {
            return;
        }
        for qfi in self.phone.sessions[at].unfit_flows().collect::<Vec<_>>() {
            self.lose_flow(at, qfi, Failure::new("filter_limit", "a flow's filters do not fit into a TFT"));
        }
        for qfi in self.phone.sessions[at].flows_without_bearer().collect::<Vec<_>>() {
            match self.free_ebi() {
                Some(ebi) => push_exact(&mut self.phone.sessions[at].bearers, Bearer::new(ebi, qfi)),
                None => self.lose_flow(at, qfi, Failure::new("bearer_limit", "the phone has 11 bearers")),
            }
        }
        // From the last, so that one which is removed moves none that is still to come.
        for bearer in (1..self.phone.sessions[at].bearers.len()).rev() {
            self.step(at, bearer);
        }
    }

    fn step(&mut self, at: usize, index: usize) {
        let session = &self.phone.sessions[at];
        let bearer = &session.bearers[index];
        if bearer.change.is_some() || bearer.is_requested() {
            return;
        }
        match (session.terms(index, &self.gw.config), &bearer.told) {
            (Some(terms), told) if told.is_none() || bearer.radio == Radio::Down => {
                self.activate(at, index, terms)
            }
            (Some(terms), Some(told)) if terms != *told => self.modify(at, index, told.clone(), terms),
            (None, Some(_)) if index > 0 => self.deactivate(at, index..index + 1, cause::REGULAR),
            (None, None) if index > 0 => {
                self.release_radio(at, index..index + 1, None);
                self.phone.sessions[at].bearers.remove(index);
            }
            _ => {}
        }
    }

    fn activate(&mut self, at: usize, index: usize, terms: Terms) {
        let (request, qos) = (self.phone.sessions[at].activation(index, &terms), terms.qos);
        self.phone.sessions[at].bearers[index].told = None;
        let Some(request) = self.start_change(at, index, Step::Activate, Some(terms), request) else {
            return;
        };
        if self.phone.sessions[at].bearers[index].radio != Radio::Down {
            return self.tell(Ok(request));
        }
        let Some(bearer) = self.request_radio(at, index, qos) else {
            return self.fail_bearer(
                at,
                index,
                Failure::new(
                    "tunnel_limit",
                    format!("the limit of {} tunnels is reached", self.gw.config.max_tunnels),
                ),
            );
        };
        self.program(at);
        if let Some(nas) = self.seal_for_phone(&request) {
            self.send_s1(|ids| build::erab_setup(ids, bearer, nas));
        }
    }

    /// A message holds one TFT operation. Filters are added before others go, so that the TFT is never empty.
    fn modify(&mut self, at: usize, index: usize, told: Terms, wanted: Terms) {
        let has = |filters: &[TftPacketFilter], id| filters.iter().any(|filter| filter.identifier == id);
        let (replaced, added): (Vec<_>, Vec<_>) = wanted
            .filters
            .iter()
            .filter(|filter| !told.filters.contains(filter))
            .cloned()
            .partition(|filter| has(&told.filters, filter.identifier));
        let deleted = told.filters.iter().filter(|filter| !has(&wanted.filters, filter.identifier));
        let deleted =
            deleted.map(|filter| TftPacketFilter::new(filter.identifier, 0, None, Vec::new())).collect();
        let operations = [
            (TftOperation::AddFilters, added),
            (TftOperation::ReplaceFilters, replaced),
            (TftOperation::DeleteFilters, deleted),
        ];
        let tft = operations
            .into_iter()
            .find(|(_, filters)| !filters.is_empty())
            .map(|(operation, filters)| Tft::new(operation, filters, Vec::new()));

        let mut filters = told.filters.clone();
        if let Some(tft) = &tft {
            filters.retain(|filter| !has(&tft.packet_filters, filter.identifier));
            filters.extend(
                tft.packet_filters.iter().filter(|_| tft.operation != TftOperation::DeleteFilters).cloned(),
            );
            filters.sort_by_key(|filter| filter.identifier);
        }
        let session = &mut self.phone.sessions[at];
        let (ebi, qos) = (session.bearers[index].ebi, (wanted.qos != told.qos).then_some(wanted.qos));
        let request = esm::modify(
            ebi,
            session.answering(false),
            qos,
            tft.as_ref(),
            wanted.ambr.filter(|_| wanted.ambr != told.ambr),
        );
        let Some(request) =
            self.start_change(at, index, Step::Modify, Some(Terms { filters, ..wanted }), request)
        else {
            return;
        };
        match qos {
            Some(qos) => self
                .seal_for_phone(&request)
                .into_iter()
                .for_each(|nas| self.send_s1(|ids| build::erab_modify(ids, ebi, qos, nas))),
            None => self.tell(Ok(request)),
        }
    }

    /// Deactivates the first of these bearers, which takes the others with it if it is the default one.
    fn deactivate(&mut self, at: usize, bearers: std::ops::Range<usize>, why: u8) {
        let (session, index) = (&mut self.phone.sessions[at], bearers.start);
        let request = esm::deactivate(session.bearers[index].ebi, session.answering(index == 0), why);
        let request = self.start_change(at, index, Step::Deactivate, None, request);
        self.release_radio(at, bearers, request);
    }

    /// Takes a session that is ending away from the phone.
    fn take_down(&mut self, at: usize, why: u8, steady: bool) {
        let bearers = &mut self.phone.sessions[at].bearers;
        let Some(default) = bearers.first() else { return };
        let step = default.change.as_ref().map(|change| change.step);
        let (known, all) = (default.told.is_some() || step.is_some(), 0..bearers.len());
        let on_radio = bearers.iter().any(|bearer| bearer.radio != Radio::Down);
        if step == Some(Step::Deactivate) || !steady && (known || on_radio) {
            return;
        }
        bearers.iter_mut().for_each(|bearer| bearer.change = None);
        if known {
            self.deactivate(at, all, why);
            self.phone.sessions[at].bearers.truncate(1);
        } else {
            self.release_radio(at, all, None);
            self.phone.sessions[at].bearers.clear();
        }
    }

    fn start_change(
        &mut self,
        at: usize,
        index: usize,
        step: Step,
        terms: Option<Terms>,
        request: Plain,
    ) -> Option<Vec<u8>> {
        let request = self.built(request);
        let retry = Retry::new(request.clone().unwrap_or_default(), self.gw.now, SECONDS, REPEATS);
        self.phone.sessions[at].bearers[index].change = Some(Box::new(Change { step, terms, retry }));
        if request.is_none() {
            self.change_failed(at, index, Failure::new("encoding", "the bearer does not fit into EPS NAS"));
        }
        request
    }

    pub(super) fn change_accepted(&mut self, ebi: Ebi, step: Step) {
        let Some((at, index)) = self.find_bearer(ebi) else { return };
        let session = &mut self.phone.sessions[at];
        let Some(change) = session.bearers[index].change.take_if(|change| change.step == step) else {
            return;
        };
        session.bearers[index].told = change.terms;
        if index == 0 && step == Step::Activate {
            session.owed.take_if(|(kind, _)| *kind == Refused::Connect);
            session.extras = None;
        }
        self.report(name(step, index), change.retry.since, None);
        // A new QCI may bring a new DSCP.
        if step == Step::Modify {
            self.program(at);
        }
    }

    pub(super) fn change_rejected(&mut self, ebi: Ebi, why: u8) {
        let Some((at, index)) = self.find_bearer(ebi) else { return };
        let session = &mut self.phone.sessions[at];
        let failure = Failure::new(
            "bearer_refused",
            format!("the phone refused bearer {} with ESM cause #{why}", ebi.0),
        );
        if session.bearers[index].change.is_some() {
            session.owed.take_if(|(kind, _)| *kind == Refused::Connect);
        }
        match why {
            cause::INVALID_IDENTITY => self.fail_bearer(at, index, failure),
            _ => self.change_failed(at, index, failure),
        }
    }

    /// The phone or its eNB refused a change, or did not answer it.
    pub(super) fn change_failed(&mut self, at: usize, index: usize, failure: Failure) {
        let session = &mut self.phone.sessions[at];
        let Some(step) = session.bearers[index].change.as_ref().map(|change| change.step) else { return };
        if step == Step::Activate {
            return self.fail_bearer(at, index, failure);
        }
        let Some(change) = session.bearers[index].change.take() else { return };
        if step == Step::Modify && index > 0 {
            // The phone keeps the bearer as it was, which the core no longer wants.
            let qfi = session.bearers[index].qfi;
            self.lose_flow(at, qfi, failure.clone());
        } else {
            // A default bearer outlives a refused change, which is not offered again.
            session.bearers[index].told = change.terms;
            session.command.iter_mut().for_each(|command| command.refused |= step == Step::Modify);
        }
        self.report(name(step, index), change.retry.since, Some(failure));
    }

    /// The phone does not have this bearer, and will not get it.
    pub(super) fn fail_bearer(&mut self, at: usize, index: usize, failure: Failure) {
        let Some(bearer) = self.phone.sessions.get_mut(at).and_then(|session| session.bearers.get_mut(index))
        else {
            return;
        };
        let (change, qfi) = (bearer.change.take(), bearer.qfi);
        bearer.told = None;
        if index == 0 {
            return self.fail_session(at, cause::NO_RESOURCES, failure);
        }
        if let Some(change) = change {
            self.report(name(change.step, index), change.retry.since, Some(failure.clone()));
        }
        self.lose_flow(at, qfi, failure);
    }

    pub(super) fn lose_flow(&mut self, at: usize, qfi: crate::ids::Qfi, failure: Failure) {
        let session = &mut self.phone.sessions[at];
        if session.flow(qfi).is_some() {
            session.remove_flow(qfi);
            session.lost.insert(qfi.0);
            session.command.iter_mut().for_each(|command| command.refused = true);
            self.problem(failure.cause, failure.text);
            self.program(at);
        }
    }

    /// The phone's bearer status IE: it has dropped the others by itself (5.5.3.2.4).
    pub(crate) fn phone_lists_bearers(&mut self, active: Option<IdSet>) {
        let bearers = self
            .phone
            .sessions
            .iter()
            .flat_map(|session| &session.bearers)
            .filter(|bearer| bearer.told.is_some());
        let dropped: Vec<_> = bearers
            .map(|bearer| bearer.ebi)
            .filter(|ebi| active.is_some_and(|active| !active.has(ebi.0)))
            .collect();
        for (at, index) in dropped.into_iter().filter_map(|ebi| self.find_bearer(ebi)).collect::<Vec<_>>() {
            self.fail_bearer(
                at,
                index,
                Failure::new("bearer_dropped", "the phone has dropped a bearer by itself"),
            );
        }
    }

    /// Our bearer status IE. The phone drops the others on reading it, so they need no message.
    pub(crate) fn list_bearers(&mut self) -> IdSet {
        let mut active = IdSet::default();
        for session in &mut self.phone.sessions {
            for index in 0..session.bearers.len() {
                let wanted =
                    session.is_active() && (index == 0 || session.terms(index, &self.gw.config).is_some());
                let bearer = &mut session.bearers[index];
                if !wanted {
                    (bearer.told, bearer.change) = (None, None);
                } else if bearer.qos().is_some() {
                    active.insert(bearer.ebi.0);
                }
            }
        }
        active
    }

    pub(crate) fn expire_sessions(&mut self) {
        let now = self.gw.now;
        let bearers = self.phone.sessions.iter().flat_map(|session| &session.bearers);
        for ebi in bearers.map(|bearer| bearer.ebi).collect::<Vec<_>>() {
            let Some((at, index)) = self.find_bearer(ebi) else { continue };
            let bearer = &mut self.phone.sessions[at].bearers[index];
            let requested = bearer.is_requested();
            if matches!(bearer.radio, Radio::Requested { deadline } if deadline <= now) {
                // Only the answer may be lost, and the phone drops a bearer when its radio bearer goes.
                self.release_radio(at, index..index + 1, None);
                self.radio_failed(
                    ebi,
                    Failure::new("enb_timeout", format!("the eNB did not set up bearer {}", ebi.0)),
                );
            } else if let Some(change) = bearer.change.as_mut().filter(|change| change.retry.deadline <= now)
            {
                match change.retry.again(now) {
                    // The first copy goes with the radio bearer, and another must not overtake it.
                    Some(_) if requested => {}
                    Some(request) => self.tell(Ok(request)),
                    None => self.change_failed(
                        at,
                        index,
                        Failure::new(
                            "phone_timeout",
                            format!("the phone did not answer for bearer {}", ebi.0),
                        ),
                    ),
                }
            }
        }
        (0..self.phone.sessions.len()).for_each(|at| self.expire_request(at));
    }
}

fn name(step: Step, index: usize) -> &'static str {
    match step {
        Step::Activate if index == 0 => "pdn_connectivity",
        Step::Activate => "bearer_activation",
        Step::Modify => "bearer_modification",
        Step::Deactivate => "bearer_deactivation",
    }
}
