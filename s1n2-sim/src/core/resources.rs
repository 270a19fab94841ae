//! The RAN node's part of a context and of its sessions (TS 38.413 8.2, 8.3.1).

use oxirush_ngap::{BitString, Octets, build_ngap, extract_ngap_ies, ngap::*};
use oxirush_security::NasCount;
use oxirush_security::nas_5gs::{derive_kgnb, derive_nh};
use s1n2_gtpu::{Endpoint, Teid};

use super::connection::{RanContext, RequestKind};
use super::ies::{self, filled, optional_ies};
use super::jobs::Job;
use super::qos::{DEFAULT_QFI, Policy};
use super::session::{Plane, Session};
use super::ue::Ue;
use super::{Checked, Core, require};

/// A session to set up, with the plain NAS message that goes with it.
type Wanted = (u8, Option<Vec<u8>>);

/// What both kinds of setup request say of a session.
struct SetupItem(PDUSessionID, Option<NASPDU<'static>>, SNSSAI, Octets<'static>);

impl Ue {
    fn named(&mut self, ids: impl Iterator<Item = u8>) -> Vec<(u8, Teid)> {
        ids.filter_map(|id| Some((id, self.session(id)?.teid))).collect()
    }

    /// The session that a request named, unless another has taken its identity since.
    fn still(&mut self, (id, teid): (u8, Teid)) -> Option<&mut Session> {
        self.session(id).filter(|session| session.teid == teid)
    }

    fn nas_pdu(&mut self, plain: Option<&[u8]>) -> Option<NASPDU<'static>> {
        plain.map(|plain| NASPDU(self.protect(plain).into()))
    }
}

fn qfis(list: Option<QosFlowListWithCause>) -> Vec<u64> {
    list.into_iter().flat_map(|list| list.0).map(|item| item.qos_flow_identifier.0).collect()
}

impl Core {
    fn setup_items(&mut self, ue: &mut Ue, wanted: &[Wanted]) -> Checked<Vec<SetupItem>> {
        let mut items = Vec::new();
        for (id, nas) in wanted {
            let nas = ue.nas_pdu(nas.as_deref());
            let session = ue.session(*id).ok_or("the session has ended")?;
            if session.plane == Plane::Inactive {
                session.plane = Plane::Activating(None);
            }
            session.forgotten = false;
            let kind = match (session.ipv4, session.ipv6) {
                (Some(_), None) => PDUSessionType::ipv4,
                (None, _) => PDUSessionType::ipv6,
                _ => PDUSessionType::ipv4v6,
            };
            let flows = session.policy.flows.iter();
            let flows = flows
                .map(|flow| QosFlowSetupRequestItem::new(flow.identifier(), flow.parameters(), None, None));
            let transfer = optional_ies!(PDUSessionResourceSetupRequestTransfer:
                PDUSessionAggregateMaximumBitRate(Some(ies::session_ambr(session.policy.ambr))),
                UL_NGU_UP_TNLInformation(Some(ies::tunnel(Endpoint { address: self.config.upf, teid: session.teid }))),
                PDUSessionType(Some(kind)),
                QosFlowSetupRequestList(Some(QosFlowSetupRequestList(flows.collect()))),
            );
            items.push(SetupItem(
                PDUSessionID(*id),
                nas,
                ies::slice(session.slice),
                encode_open_type(&transfer)?,
            ));
        }
        Ok(items)
    }

    pub(super) fn set_up_context(&mut self, ue: &mut Ue, wanted: &[Wanted], nas: Option<&[u8]>) -> Checked {
        let count = NasCount::new(ue.connected()?.secured_at.ok_or("the connection is not secure")?)?;
        let kamf = &ue.security.as_ref().ok_or("the UE has no keys")?.kamf;
        let kgnb = derive_kgnb(kamf, count);
        let next_hop = *derive_nh(kamf, &kgnb).as_octets();
        ue.connected()?.context = RanContext::Given { next_hop, hops: 1 };

        let ((ours, theirs), nas) = (ue.ids()?, ue.nas_pdu(nas));
        let items = self.setup_items(ue, wanted)?.into_iter();
        let items = items.map(|SetupItem(id, nas, slice, transfer)| {
            PDUSessionResourceSetupItemCxtReq::new(id, nas, slice, transfer, None)
        });
        let request = optional_ies!(InitialContextSetupRequest:
            AMF_UE_NGAP_ID(Some(ours)),
            RAN_UE_NGAP_ID(Some(theirs)),
            UEAggregateMaximumBitRate((!wanted.is_empty()).then(|| ies::ue_ambr(self.config.ue_ambr))),
            GUAMI(Some(ies::guami(&self.config, ue.amf)?)),
            PDUSessionResourceSetupListCxtReq(filled(items.collect()).map(PDUSessionResourceSetupListCxtReq)),
            AllowedNSSAI(Some(ies::allowed_nssai(&ue.allowed))),
            UESecurityCapabilities(Some(ies::capabilities(ue.capability.as_ref()))),
            SecurityKey(Some(SecurityKey(BitString::from(*kgnb.as_octets())))),
            NAS_PDU(nas),
        );
        let sessions = ue.named(wanted.iter().map(|(id, _)| *id));
        self.request(ue, RequestKind::ContextSetup, sessions, &ies::pdu(&request)?)
    }

    /// Sets up sessions, together with the context if the RAN node has none yet.
    pub(super) fn set_up_resources(&mut self, ue: &mut Ue, wanted: &[Wanted], nas: Option<&[u8]>) -> Checked {
        if matches!(ue.connected()?.context, RanContext::None { .. }) {
            return self.set_up_context(ue, wanted, nas);
        }
        let ((ours, theirs), nas) = (ue.ids()?, ue.nas_pdu(nas));
        let items = self.setup_items(ue, wanted)?.into_iter();
        let items = items.map(|SetupItem(id, nas, slice, transfer)| {
            PDUSessionResourceSetupItemSUReq::new(id, nas, slice, transfer, None)
        });
        let request = optional_ies!(PDUSessionResourceSetupRequest:
            AMF_UE_NGAP_ID(Some(ours)),
            RAN_UE_NGAP_ID(Some(theirs)),
            NAS_PDU(nas),
            PDUSessionResourceSetupListSUReq(Some(PDUSessionResourceSetupListSUReq(items.collect()))),
            UEAggregateMaximumBitRate(Some(ies::ue_ambr(self.config.ue_ambr))),
        );
        let sessions = ue.named(wanted.iter().map(|(id, _)| *id));
        self.request(ue, RequestKind::ResourceSetup, sessions, &ies::pdu(&request)?)
    }

    pub(super) fn context_set_up(&mut self, ue: &mut Ue, pdu: &NGAPPDU<'_>) -> Checked {
        extract_ngap_ies!(pdu, InitialContextSetupResponse,
            opt set_up: Vec<_> = PDUSessionResourceSetupListCxtRes(list) => list.0,
            opt failed: Vec<_> = PDUSessionResourceFailedToSetupListCxtRes(list) => list.0,
        );
        let set_up = set_up
            .iter()
            .flatten()
            .map(|it| (it.pdu_session_id.0, Some(&it.pdu_session_resource_setup_response_transfer[..])));
        let failed = failed.iter().flatten().map(|it| (it.pdu_session_id.0, None));
        self.done("context_setup", ue.imsi);
        self.setup_answered(ue, RequestKind::ContextSetup, set_up.chain(failed).collect())
    }

    pub(super) fn context_setup_failed(&mut self, ue: &mut Ue) -> Checked {
        ue.answered(RequestKind::ContextSetup, None)?;
        self.failed("context_setup", ue.imsi);
        self.drop_sessions(ue, |session| matches!(session.plane, Plane::Activating(Some(_))));
        self.release(ue, Cause::nas(CauseNas::normal_release))
    }

    pub(super) fn resources_set_up(&mut self, ue: &mut Ue, pdu: &NGAPPDU<'_>) -> Checked {
        extract_ngap_ies!(pdu, PDUSessionResourceSetupResponse,
            opt set_up: Vec<_> = PDUSessionResourceSetupListSURes(list) => list.0,
            opt failed: Vec<_> = PDUSessionResourceFailedToSetupListSURes(list) => list.0,
        );
        let set_up = set_up
            .iter()
            .flatten()
            .map(|it| (it.pdu_session_id.0, Some(&it.pdu_session_resource_setup_response_transfer[..])));
        let failed = failed.iter().flatten().map(|it| (it.pdu_session_id.0, None));
        self.setup_answered(ue, RequestKind::ResourceSetup, set_up.chain(failed).collect())
    }

    /// Takes each session's response transfer, or its failure.
    fn setup_answered(
        &mut self,
        ue: &mut Ue,
        kind: RequestKind,
        answers: Vec<(u8, Option<&[u8]>)>,
    ) -> Checked {
        let ids: Vec<u8> = answers.iter().map(|&(id, _)| id).collect();
        for named @ (id, _) in ue.answered(kind, Some(&ids))?.sessions {
            let Some(&mut Session { plane: Plane::Activating(pti), .. }) = ue.still(named) else { continue };
            match (answers.iter().find(|answer| answer.0 == id).and_then(|answer| answer.1), pti) {
                (Some(transfer), _) => {
                    let transfer: PDUSessionResourceSetupResponseTransfer = decode_open_type(transfer)?;
                    let tunnel = transfer.dl_qos_flow_per_tnl_information;
                    let end = ies::endpoint(&tunnel.up_transport_layer_information, self.config.upf)?;
                    let held: Vec<_> =
                        tunnel.associated_qos_flow_list.0.iter().map(|it| it.qos_flow_identifier.0).collect();
                    self.activate(ue, id, end, &held, &qfis(transfer.qos_flow_failed_to_setup_list))?;
                    if pti.is_some() {
                        self.done("session_establishment", ue.imsi);
                    }
                }
                // TS 23.502 4.3.2.2.1, step 15.
                (None, Some(pti)) => {
                    self.drop_sessions(ue, |session| session.id == id);
                    self.reject_session(ue, id, pti, 26)?;
                }
                (None, None) => {
                    self.deactivate(ue, id);
                    ue.session(id).into_iter().for_each(|session| session.buffer.clear());
                }
            }
        }
        Ok(())
    }

    /// Points a session's downlink at a RAN node that holds the flows `held`, and lacks `failed`.
    pub(super) fn activate(
        &mut self,
        ue: &mut Ue,
        id: u8,
        end: Endpoint,
        held: &[u64],
        failed: &[u64],
    ) -> Checked {
        let owner = ue.id;
        let Some(session) = ue.session(id) else { return Ok(()) };
        self.upf.steer(owner, session, Plane::Active(end));
        let known = held.iter().chain(failed).all(|&qfi| qfi < 64 && session.qfis & 1 << qfi != 0);
        let silent = |qfi: u8| !held.contains(&qfi.into()) && !failed.contains(&qfi.into());
        let complete = session.pending.is_some() || !session.policy.flows.iter().any(|flow| silent(flow.qfi));
        let buffer = std::mem::take(&mut session.buffer);
        for &qfi in failed.iter().filter(|&&qfi| qfi != u64::from(DEFAULT_QFI)) {
            self.flow_dropped(ue, id, qfi as u8);
        }
        buffer.into_iter().try_for_each(|packet| self.send_down(ue, id, packet))?;
        require(known, "the RAN node names a QoS flow that the session never had (TS 38.413 8.2.1.2)")?;
        require(complete, "the RAN node leaves a QoS flow unanswered (TS 38.413 8.2.1.2)")?;
        require(held.contains(&DEFAULT_QFI.into()), "a session is set up without its default QoS flow")
    }

    /// The RAN node no longer holds a session, so it will answer nothing more about it.
    pub(super) fn deactivate(&mut self, ue: &mut Ue, id: u8) {
        let owner = ue.id;
        if let Some(session) = ue.session(id) {
            self.upf.steer(owner, session, Plane::Inactive);
        }
        self.ran_answered(ue, id);
    }

    pub(super) fn ran_answered(&mut self, ue: &mut Ue, id: u8) {
        if let Some(pending) = ue.session(id).and_then(|session| session.pending.as_mut()) {
            pending.awaits_ran = false;
        }
        self.conclude(ue, id);
    }

    /// Tells the RAN node how a session's QoS differs from `before`. Says whether it does, for that node.
    pub(super) fn modify_resources(
        &mut self,
        ue: &mut Ue,
        id: u8,
        before: &Policy,
        nas: Option<&[u8]>,
    ) -> Checked<bool> {
        let after = &ue.session(id).ok_or("the session has ended")?.policy;
        let changed = after
            .flows
            .iter()
            .filter(|flow| before.flow(flow.qfi).is_none_or(|old| old.parameters() != flow.parameters()));
        let changed = changed.map(|flow| {
            QosFlowAddOrModifyRequestItem::new(flow.identifier(), Some(flow.parameters()), None, None)
        });
        let gone = before.flows.iter().filter(|flow| after.flow(flow.qfi).is_none());
        let gone = gone.map(|flow| {
            QosFlowWithCauseItem::new(flow.identifier(), Cause::nas(CauseNas::normal_release), None)
        });
        let transfer = optional_ies!(PDUSessionResourceModifyRequestTransfer:
            PDUSessionAggregateMaximumBitRate((after.ambr != before.ambr).then(|| ies::session_ambr(after.ambr))),
            QosFlowAddOrModifyRequestList(filled(changed.collect()).map(QosFlowAddOrModifyRequestList)),
            QosFlowToReleaseList(filled(gone.collect()).map(QosFlowListWithCause)),
        );
        if transfer.protocol_ies.0.is_empty() {
            return Ok(false);
        }
        let item = PDUSessionResourceModifyItemModReq::new(
            PDUSessionID(id),
            ue.nas_pdu(nas),
            encode_open_type(&transfer)?,
            None,
        );
        let (ours, theirs) = ue.ids()?;
        let request = build_ngap!(
            InitiatingMessage,
            PDUSessionResourceModify,
            PDUSessionResourceModifyRequest,
            AMF_UE_NGAP_ID(ours),
            RAN_UE_NGAP_ID(theirs),
            PDUSessionResourceModifyListModReq(PDUSessionResourceModifyListModReq(vec![item])),
        )?;
        let sessions = ue.named([id].into_iter());
        self.request(ue, RequestKind::ResourceModify, sessions, &request).map(|()| true)
    }

    pub(super) fn resources_modified(&mut self, ue: &mut Ue, pdu: &NGAPPDU<'_>) -> Checked {
        extract_ngap_ies!(pdu, PDUSessionResourceModifyResponse,
            opt modified: Vec<_> = PDUSessionResourceModifyListModRes(list) => list.0,
            opt failed: Vec<_> = PDUSessionResourceFailedToModifyListModRes(list) => list.0,
        );
        let failed = failed.iter().flatten().map(|item| item.pdu_session_id.0);
        let ids: Vec<u8> =
            modified.iter().flatten().map(|item| item.pdu_session_id.0).chain(failed).collect();
        for named @ (id, _) in ue.answered(RequestKind::ResourceModify, Some(&ids))?.sessions {
            if ue.still(named).is_none_or(|session| session.releasing()) {
                continue;
            }
            let Some(item) = modified.iter().flatten().next() else {
                self.abort_modification(ue, id);
                continue;
            };
            let transfer: PDUSessionResourceModifyResponseTransfer =
                decode_open_type(&item.pdu_session_resource_modify_response_transfer)?;
            // The RAN node passes the NAS message on only if some part succeeds (TS 38.413 8.2.3.2).
            if transfer.qos_flow_failed_to_add_or_modify_list.is_some()
                && transfer.qos_flow_add_or_modify_response_list.is_none()
            {
                self.abort_modification(ue, id);
            } else {
                self.ran_answered(ue, id);
                qfis(transfer.qos_flow_failed_to_add_or_modify_list)
                    .into_iter()
                    .for_each(|qfi| self.flow_dropped(ue, id, qfi as u8));
            }
        }
        Ok(())
    }

    pub(super) fn release_resources(&mut self, ue: &mut Ue, id: u8, nas: Option<&[u8]>) -> Checked {
        let (sessions, (ours, theirs)) = (ue.named([id].into_iter()), ue.ids()?);
        self.deactivate(ue, id);
        let transfer =
            PDUSessionResourceReleaseCommandTransfer::new(Cause::nas(CauseNas::normal_release), None);
        let item =
            PDUSessionResourceToReleaseItemRelCmd::new(PDUSessionID(id), encode_open_type(&transfer)?, None);
        let command = optional_ies!(PDUSessionResourceReleaseCommand:
            AMF_UE_NGAP_ID(Some(ours)),
            RAN_UE_NGAP_ID(Some(theirs)),
            NAS_PDU(ue.nas_pdu(nas)),
            PDUSessionResourceToReleaseListRelCmd(Some(PDUSessionResourceToReleaseListRelCmd(vec![item]))),
        );
        self.request(ue, RequestKind::ResourceRelease, sessions, &ies::pdu(&command)?)
    }

    /// Sets a session up afresh after its RAN node refused a packet (TS 23.527 5.3.3.1).
    pub(super) fn renew_resources(&mut self, ue: &mut Ue, id: u8) -> Checked {
        ue.jobs.push_front(Job::Activate(id));
        self.release_resources(ue, id, None)
    }

    pub(super) fn resources_released(&mut self, ue: &mut Ue, pdu: &NGAPPDU<'_>) -> Checked {
        extract_ngap_ies!(pdu, PDUSessionResourceReleaseResponse,
            req ids: Vec<u8> = PDUSessionResourceReleasedListRelRes(list) => list.0.iter().map(|it| it.pdu_session_id.0).collect(),
        );
        for named in ue.answered(RequestKind::ResourceRelease, Some(&ids))?.sessions {
            if ue.still(named).is_some() {
                self.ran_answered(ue, named.0);
            }
        }
        Ok(())
    }

    pub(super) fn resources_notified(&mut self, ue: &mut Ue, pdu: &NGAPPDU<'_>) -> Checked {
        extract_ngap_ies!(pdu, PDUSessionResourceNotify,
            opt changed: Vec<_> = PDUSessionResourceNotifyList(list) => list.0,
            opt released: Vec<_> = PDUSessionResourceReleasedListNot(list) => list.0,
        );
        self.done("resource_notify", ue.imsi);
        for item in released.iter().flatten() {
            if ue.session(item.pdu_session_id.0).is_some_and(|session| session.downlink().is_some()) {
                self.deactivate(ue, item.pdu_session_id.0);
            }
        }
        for item in changed.iter().flatten() {
            let transfer: PDUSessionResourceNotifyTransfer =
                decode_open_type(&item.pdu_session_resource_notify_transfer)?;
            for qfi in qfis(transfer.qos_flow_released_list) {
                require(
                    qfi != u64::from(DEFAULT_QFI),
                    "the default QoS flow is released without its session",
                )?;
                self.flow_dropped(ue, item.pdu_session_id.0, qfi as u8);
            }
        }
        Ok(())
    }
}
