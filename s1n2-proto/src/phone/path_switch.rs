//! Path switch: the eNB's after an X2 handover (TS 36.413 8.4.4), and ours after any (TS 38.413 8.4.4).
//!
//! The eNB is answered at once. Our N3 tunnels do not move, so the core only learns the new place.

use std::time::Duration;

use s1n2_gtpu::Endpoint;

use super::{AccessStep, Call, N2Step, Switch};
use crate::ids::{Psi, S1Ids};
use crate::wire::s1ap::parse::PathSwitch;
use crate::wire::{causes, ngap, s1ap};
use crate::{EnbId, Failure};

const PATIENCE: Duration = Duration::from_secs(5);

impl Call<'_> {
    pub(crate) fn path_switch_request(&mut self, enb: EnbId, request: PathSwitch) {
        let (ids, about, now) =
            (S1Ids { mme: request.source, enb: request.id }, self.phone.about(), self.gw.now);
        self.gw.out.received_for(about);
        let Some(s1) = self.phone.s1.as_ref().filter(|s1| s1.ids.mme == ids.mme) else {
            return self.gw.send_to_enb(
                enb,
                Some(ids.mme),
                about,
                s1ap::build::path_switch_failure(ids, causes::UNKNOWN_ID),
            );
        };
        let (source, source_ids) = (s1.enb, s1.ids);
        let steady =
            s1.ending.is_none() && s1.access.as_ref().is_some_and(|access| access.step == AccessStep::Up);
        if !steady || !self.phone.is_registered() || !self.keeps_a_session(&request.bearers) {
            self.gw.send_to_enb(
                enb,
                Some(ids.mme),
                about,
                s1ap::build::path_switch_failure(ids, causes::TARGET_FAILED),
            );
            self.report(
                "x2_handover",
                now,
                Some(Failure::new(
                    "busy",
                    "another procedure is in progress, or no default bearer was switched",
                )),
            );
            // It has left the source, and comes back by a service request.
            return self.release(causes::TARGET_FAILED);
        }
        self.drop_handover(
            Some(causes::HANDOVER_CANCELLED),
            Failure::new("cancelled", "the phone moved over X2 instead"),
        );
        self.gw.unbind_s1(source, source_ids.enb, ids.mme);
        self.gw.bind_s1(enb, ids.enb, ids.mme);
        self.arrive(enb, ids, request.location, &request.bearers, None);

        let unknown: Vec<_> = request
            .bearers
            .iter()
            .map(|&(ebi, _)| ebi)
            .filter(|&ebi| self.radio_route(ebi).is_none())
            .collect();
        let capabilities = self.phone.equipment.capabilities;
        let wrong = request
            .algorithms
            .is_some_and(|theirs| theirs.map(|octet| octet & 0xe0) != capabilities.for_enb());
        if wrong {
            self.problem(
                "capabilities_differ",
                "the target eNB has other security capabilities for the phone than we do",
            );
        }
        if let Some(access) = self.phone.s1.as_mut().and_then(|s1| s1.access.as_mut()) {
            let answer = s1ap::build::path_switch_acknowledge(
                ids,
                &unknown,
                access.next_hop(),
                wrong.then_some(&capabilities),
            );
            self.send_s1(|_| answer);
        }
        self.report("x2_handover", now, None);
    }

    /// Brings the N2 connection to the association of the phone's eNB, and says whether that has begun.
    pub(super) fn follow_phone(&mut self) -> bool {
        let (Some(s1), Some(n2)) =
            (self.phone.s1.as_ref().filter(|s1| s1.ending.is_none()), &self.phone.core.n2)
        else {
            return false;
        };
        let (enb, amf, Some(source)) = (s1.enb, n2.amf, n2.amf_id) else { return false };
        if enb == n2.enb || !n2.pending.is_empty() || self.is_challenged() {
            return false;
        }
        // A path switch names at least one session, so a connection that has none is opened anew instead.
        let served = self.switchable();
        let Some(ran) = (!served.is_empty()).then(|| self.gw.open_n2(enb, amf, self.key)).flatten() else {
            self.release_n2(causes::HANDED_OVER);
            return true;
        };
        if let Some(request) =
            self.place(enb).map(|place| ngap::build::path_switch(ran, source, place, &served))
        {
            self.gw.send_to_amf(enb, amf, Some(ran), self.phone.about(), request);
        }
        let (since, deadline) = (self.gw.now, self.gw.now + PATIENCE);
        let switch = Switch { enb, ran, queue: Vec::new(), release: None, since, deadline };
        self.phone
            .core
            .n2
            .iter_mut()
            .zip([switch])
            .for_each(|(n2, switch)| n2.step = N2Step::Switching(Box::new(switch)));
        true
    }

    pub(super) fn path_switched(&mut self, moved: Vec<(Psi, Endpoint)>, released: Vec<Psi>) {
        let Some((switch, n2)) = self.end_switch().zip(self.phone.core.n2.as_mut()) else { return };
        self.gw.close_n2(n2.enb, n2.amf, n2.ran);
        (n2.enb, n2.ran) = (switch.enb, switch.ran);
        self.report("path_switch", switch.since, None);
        self.upf_moved(&moved, &released);
        switch.queue.into_iter().for_each(|(header, plain)| self.send_to_core(header, Ok(plain)));
        switch.release.into_iter().for_each(|cause| self.release_n2(cause));
    }

    /// The phone goes idle, and its next service request finds the core through its new eNB.
    pub(super) fn path_not_switched(&mut self, why: &str) {
        let Some((switch, n2)) = self.end_switch().zip(self.phone.core.n2.as_ref()) else { return };
        self.gw.close_n2(switch.enb, n2.amf, switch.ran);
        let old_path = self.gw.amf(n2.enb, n2.amf).is_some_and(|amf| amf.connections.contains_key(&n2.ran));
        self.report("path_switch", switch.since, Some(Failure::new("path_switch_failed", why)));
        if old_path { self.release_n2(causes::TARGET_FAILED) } else { self.n2_ended(causes::NO_TRANSPORT) }
    }

    fn end_switch(&mut self) -> Option<Box<Switch>> {
        let n2 = self.phone.core.n2.as_mut().filter(|n2| matches!(n2.step, N2Step::Switching(_)))?;
        if let N2Step::Switching(switch) = std::mem::replace(&mut n2.step, N2Step::Open) {
            Some(switch)
        } else {
            None
        }
    }
}
