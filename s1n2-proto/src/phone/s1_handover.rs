//! S1 handover between two of our eNBs (TS 23.401 5.5.1.2).
//!
//! The gateway anchors the tunnels and the key chain, so the radio's containers never reach the core.

use std::time::Duration;

use oxirush_security::nas_eps::derive_nh;
use s1n2_gtpu::{Endpoint, Route, Teid, Tunnel};

use super::{AccessStep, Call, Role};
use crate::ids::{Ebi, EnbUeId, Location, MmeUeId, S1Ids};
use crate::wire::causes::{self, Cause};
use crate::wire::s1ap::ENBStatusTransferTransparentContainer;
use crate::wire::s1ap::build::{self, Context};
use crate::wire::s1ap::parse::{HandoverAdmitted, HandoverRequired};
use crate::{EnbId, Failure, Time};

/// How long the target may take to admit the phone, and then the phone to arrive.
const PREPARATION: Duration = Duration::from_secs(5);
const EXECUTION: Duration = Duration::from_secs(10);

/// How long the source has to forward what it holds.
const DRAIN: Duration = Duration::from_secs(1);

/// A phone catches up on its chain by a count of three bits, so it can skip only so many next hops.
const SKIPS: u8 = 5;

pub(super) struct Handover {
    /// The target, and our name for the connection there.
    pub(super) enb: EnbId,
    pub(super) ours: MmeUeId,
    stage: Stage,
    relays: Vec<Teid>,
    since: Time,
    pub(super) deadline: Time,
}

enum Stage {
    Preparing { direct_forwarding: bool },
    Executing { theirs: EnbUeId, bearers: Vec<(Ebi, Endpoint)> },
}

/// The connection that a phone has left, until its last packets have drained.
pub(super) struct Former {
    pub(super) enb: EnbId,
    pub(super) ids: S1Ids,
    /// After X2 the source is released by the target, and our name has moved on.
    released: bool,
    relays: Vec<Teid>,
    pub(super) deadline: Time,
}

impl Handover {
    pub(super) fn theirs(&self) -> Option<EnbUeId> {
        if let Stage::Executing { theirs, .. } = self.stage { Some(theirs) } else { None }
    }
}

impl Call<'_> {
    pub(super) fn handover_required(&mut self, required: HandoverRequired<'_>) {
        let target =
            self.gw.profiles().find(|(_, profile)| Some(profile.id) == required.target).map(|(id, _)| id);
        let amf = self.phone.core.n2.as_ref().map(|n2| n2.amf);
        let reaches_core = target.zip(amf).and_then(|(enb, amf)| self.gw.amf(enb, amf)?.serving()).is_some();
        let (bearers, registered) = (self.radio_bearers(), self.phone.is_registered());
        let Some(s1) = &self.phone.s1 else { return };
        if s1.handover.as_ref().is_some_and(|handover| Some(handover.enb) == target) {
            return;
        }
        let access = s1.access.as_ref().filter(|access| access.step == AccessStep::Up);
        let (cause, label, text) = match (target, access) {
            (None, _) if required.target.is_none() => {
                (causes::TARGET_NOT_ALLOWED, "other_radio", "the target is not LTE")
            }
            (None, _) => {
                (causes::UNKNOWN_TARGET, "unknown_target", "the target eNB is not connected to this gateway")
            }
            (_, Some(access)) if access.skipped >= SKIPS => {
                self.release(causes::TARGET_FAILED);
                (
                    causes::TARGET_FAILED,
                    "too_many_failures",
                    "too many handovers failed in a row; the phone needs a new key",
                )
            }
            (Some(_), _) if !reaches_core => {
                (causes::TARGET_FAILED, "no_amf", "the target eNB has no association to the phone's AMF")
            }
            (Some(target), Some(_))
                if registered && s1.handover.is_none() && s1.ending.is_none() && !bearers.is_empty() =>
            {
                return self.request_handover(target, required, bearers);
            }
            _ => (causes::OTHER_PROCEDURE, "busy", "another procedure is in progress"),
        };
        self.send_s1(|ids| build::handover_failure(ids, cause));
        self.report("s1_handover", self.gw.now, Some(Failure::new(label, text)));
    }

    fn request_handover(&mut self, enb: EnbId, required: HandoverRequired<'_>, bearers: Vec<build::Erab>) {
        let (now, ours, about) = (self.gw.now, self.gw.open_s1(self.key), self.phone.about());
        let Some(s1) = &mut self.phone.s1 else { return };
        let stage = Stage::Preparing { direct_forwarding: required.direct_forwarding };
        s1.handover = Some(Box::new(Handover {
            enb,
            ours,
            stage,
            relays: Vec::new(),
            since: now,
            deadline: now + PREPARATION,
        }));
        let Some(access) = &mut s1.access else { return };
        // A next hop is spent even if the handover fails, since that target has seen it.
        access.skipped += 1;
        let context =
            Context { ambr: access.ambr, bearers, capabilities: &self.phone.equipment.capabilities };
        let request =
            build::handover_request(ours, required.cause, context, access.next_hop(), required.container);
        self.gw.send_to_enb(enb, Some(ours), about, request);
    }

    pub(super) fn handover_admitted(&mut self, mut admitted: HandoverAdmitted<'_>) {
        let offered = self.radio_bearers();
        let Some(handover) = self.phone.s1.as_mut().and_then(|s1| s1.handover.as_mut()) else { return };
        let Stage::Preparing { direct_forwarding } = handover.stage else { return };
        self.gw.bind_s1(handover.enb, admitted.id, handover.ours);
        handover.stage = Stage::Executing { theirs: admitted.id, bearers: admitted.bearers.clone() };
        handover.deadline = self.gw.now + EXECUTION;
        if !self.keeps_a_session(&admitted.bearers) {
            return self.handover_refused(causes::TARGET_FAILED, Some(causes::TARGET_FAILED));
        }
        admitted.forwarding.truncate(offered.len());
        for paths in admitted.forwarding.iter_mut().filter(|_| !direct_forwarding) {
            paths.downlink = paths.downlink.and_then(|to| self.relay(paths.ebi, to));
            paths.uplink = paths.uplink.and_then(|to| self.relay(paths.ebi, to));
        }
        admitted.forwarding.retain(|paths| paths.downlink.or(paths.uplink).is_some());
        // The target's uplink starts before its Handover Notify arrives.
        self.also_accept_uplink(&admitted.bearers);
        let is_admitted = |ebi: &Ebi| admitted.bearers.iter().any(|(admitted, _)| admitted == ebi);
        let refused: Vec<_> =
            offered.iter().map(|bearer| bearer.ebi).filter(|ebi| !is_admitted(ebi)).collect();
        self.send_s1(|ids| build::handover_command(ids, &admitted.forwarding, &refused, admitted.container));
    }

    /// Our end of a tunnel that passes the source's packets on to the target.
    fn relay(&mut self, ebi: Ebi, to: Endpoint) -> Option<Endpoint> {
        let (from, dscp) = self.radio_route(ebi).map(|route| (route.to.address, route.dscp))?;
        let s1 = self.phone.s1.as_mut()?;
        let (address, handover) = (self.gw.enbs.get(&s1.enb)?.local, s1.handover.as_mut()?);
        let teid = self.gw.allocate_teid(self.key)?;
        handover.relays.push(teid);
        self.gw.set_tunnel(teid, Some(Tunnel::Relay { from, route: Route { to, dscp } }));
        Some(Endpoint { address, teid })
    }

    /// The source's sequence numbers go to the target, where the phone may already be.
    pub(super) fn handover_status(&mut self, role: Role, status: ENBStatusTransferTransparentContainer<'_>) {
        let Some(s1) = &self.phone.s1 else { return };
        let target = match role {
            Role::Serving => {
                s1.handover.as_ref().and_then(|to| Some((to.enb, S1Ids { mme: to.ours, enb: to.theirs()? })))
            }
            _ => Some((s1.enb, s1.ids)),
        };
        if let Some((enb, ids)) = target {
            self.gw.send_to_enb(enb, Some(ids.mme), self.phone.about(), build::handover_status(ids, status));
        }
    }

    pub(super) fn handover_notify(&mut self, location: Option<Location>) {
        let arrived =
            self.phone.s1.as_mut().and_then(|s1| s1.handover.take_if(|handover| handover.theirs().is_some()));
        if let Some(Handover {
            enb, ours, stage: Stage::Executing { theirs, bearers }, relays, since, ..
        }) = arrived.map(|arrived| *arrived)
        {
            self.arrive(enb, S1Ids { mme: ours, enb: theirs }, location, &bearers, Some(relays));
            self.report("s1_handover", since, None);
        }
    }

    /// The phone is at its target. `relays` is absent after X2, where the source is not ours to release.
    pub(super) fn arrive(
        &mut self,
        enb: EnbId,
        ids: S1Ids,
        location: Option<Location>,
        bearers: &[(Ebi, Endpoint)],
        relays: Option<Vec<Teid>>,
    ) {
        let Some(s1) = &mut self.phone.s1 else { return };
        let (released, relays, deadline) =
            (relays.is_none(), relays.unwrap_or_default(), self.gw.now + DRAIN);
        self.phone.former.push(Former { enb: s1.enb, ids: s1.ids, released, relays, deadline });
        (s1.enb, s1.ids, s1.hold) = (enb, ids, None);
        // Over X2 the phone takes the key that the source had, and so does not catch up.
        s1.access.iter_mut().filter(|_| !released).for_each(|access| access.skipped = 0);
        (self.phone.location, self.phone.last_enb) = (location.unwrap_or(self.phone.location), Some(enb));
        self.move_bearers(bearers);
        self.left_cell();
        // However fast an eNB hands over, what is kept of it stays small.
        if self.phone.former.len() > 4 {
            self.finish_former(0, true);
        }
    }

    /// The target will not have the phone. With a `command`, it is told to release what it holds.
    pub(super) fn handover_refused(&mut self, cause: Cause, command: Option<Cause>) {
        if self
            .phone
            .s1
            .as_ref()
            .and_then(|s1| s1.handover.as_ref())
            .is_some_and(|handover| handover.theirs().is_none() || command.is_some())
        {
            self.send_s1(|ids| build::handover_failure(ids, cause.clone()));
        }
        self.drop_handover(
            command,
            Failure::new("target_refused", format!("the target eNB did not take the phone: {cause:?}")),
        );
    }

    pub(super) fn handover_cancel(&mut self, cause: Cause) {
        self.drop_handover(
            Some(causes::HANDOVER_CANCELLED),
            Failure::new("cancelled", format!("the source eNB cancelled: {cause:?}")),
        );
        self.send_s1(build::handover_cancel_acknowledge);
    }

    pub(super) fn drop_handover(&mut self, command: Option<Cause>, failure: Failure) {
        let Some(handover) = self.phone.s1.as_mut().and_then(|s1| s1.handover.take()) else { return };
        handover.relays.iter().for_each(|&teid| self.gw.free_teid(teid));
        self.gw.close_s1(handover.enb, handover.ours, handover.theirs(), self.phone.about(), command);
        self.also_accept_uplink(&[]);
        self.report("s1_handover", handover.since, Some(failure));
    }

    /// Ends what a handover left behind. `reachable` says that the source still has its connection.
    pub(super) fn finish_former(&mut self, at: usize, reachable: bool) {
        let former = self.phone.former.remove(at);
        self.phone.former.shrink_to_fit();
        former.relays.iter().for_each(|&teid| self.gw.free_teid(teid));
        if !former.released {
            let command = reachable.then_some(causes::HANDED_OVER);
            self.gw.close_s1(former.enb, former.ids.mme, Some(former.ids.enb), self.phone.about(), command);
        }
        if self.phone.former.is_empty() && self.phone.s1.as_ref().is_some_and(|s1| s1.handover.is_none()) {
            self.also_accept_uplink(&[]);
        }
    }

    /// The serving connection is ending.
    pub(super) fn abandon_handovers(&mut self) {
        self.drop_handover(
            Some(causes::HANDOVER_CANCELLED),
            Failure::new("connection_lost", "the phone's connection ended first"),
        );
        while !self.phone.former.is_empty() {
            self.finish_former(0, true);
        }
    }

    pub(super) fn expire_handover(&mut self) {
        while self.phone.former.first().is_some_and(|former| self.is_due(former.deadline)) {
            self.finish_former(0, true);
        }
        let Some(handover) = self
            .phone
            .s1
            .as_ref()
            .and_then(|s1| s1.handover.as_ref())
            .filter(|handover| self.is_due(handover.deadline))
        else {
            return;
        };
        if handover.theirs().is_none() {
            self.send_s1(|ids| build::handover_failure(ids, causes::TARGET_FAILED));
            self.drop_handover(
                Some(causes::HANDOVER_EXPIRED),
                Failure::new("enb_timeout", "the target eNB did not answer"),
            );
        } else {
            // It has left the source, and may be anywhere.
            self.drop_handover(
                Some(causes::HANDOVER_EXPIRED),
                Failure::new("phone_timeout", "the phone did not arrive at the target"),
            );
            self.release(causes::HANDOVER_EXPIRED);
        }
    }
}

impl super::Access {
    /// The next key of the chain, and its count (TS 33.401 7.2.8.4).
    pub(super) fn next_hop(&mut self) -> build::NextHop<'_> {
        (self.nh, self.ncc) = (derive_nh(&self.kasme, &self.nh), (self.ncc + 1) % 8);
        (self.nh.as_octets(), self.ncc)
    }
}
