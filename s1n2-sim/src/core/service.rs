//! Service request and paging (TS 24.501 5.6).

use std::time::Duration;

use oxirush_nas::nas_5gs::*;
use oxirush_ngap::ngap::{
    CauseNas, FiveGSTMSI, FiveGTMSI, TAIListForPaging, TAIListForPagingItem, UEPagingIdentity,
};
use oxirush_ngap::{build_ngap, helpers};
use s1n2_proto::Time;

use super::connection::RanContext;
use super::jobs::Job;
use super::nas::encode;
use super::registration::back_off;
use super::session::Plane;
use super::ue::Ue;
use super::{Carrier, Checked, Core, Refusal, ies};

/// T3513.
const PAGE_AGAIN_AFTER: Duration = Duration::from_secs(5);
const PAGES: u8 = 4;

pub(super) struct Paging {
    pub(super) deadline: Time,
    sent: u8,
}

/// What becomes of the sessions when a UE comes back.
pub(super) struct Resumed {
    /// Those whose user plane is to be set up.
    pub(super) sessions: Vec<u8>,
    pub(super) status: Option<NasPduSessionStatus>,
    pub(super) result: Option<NasPduSessionReactivationResult>,
}

impl Core {
    pub(super) fn service_request(&mut self, ue: &mut Ue, request: &NasServiceRequest) -> Checked {
        let refusal = self
            .subscribers
            .refusal(ue.imsi, |it| if let Refusal::Service(cause) = it { Some(cause) } else { None });
        if let Some(cause) = refusal {
            return self.reject_service(ue, cause);
        }
        if self.answers_paging(ue) {
            // TS 33.501 6.12.3.
            ue.jobs.push_front(Job::UpdateUe { name: None, new_guti: true });
        }
        // The UE holds an earlier registration area if our last Registration Accept was lost.
        if !ue.area.contains(&ue.location.tac) && ue.area.len() < 16 {
            ue.area.push(ue.location.tac);
        }
        let resumed =
            self.resume(ue, request.pdu_session_status.as_ref(), request.uplink_data_status.as_ref())?;
        let mut accept = NasServiceAccept::new();
        (accept.pdu_session_status, accept.pdu_session_reactivation_result) =
            (resumed.status, resumed.result);
        self.done("service_request", ue.imsi);
        self.send_accept(ue, &resumed.sessions, &encode(accept)?, Carrier::AsRequested)
    }

    pub(super) fn reject_service(&mut self, ue: &mut Ue, cause: u8) -> Checked {
        self.failed("service_request", ue.imsi);
        let mut reject = NasServiceReject::new(NasFGmmCause::new(cause));
        reject.t3346_value = back_off(cause);
        self.dismiss(ue, reject, CauseNas::normal_release)?;
        self.after_reject(ue, cause);
        Ok(())
    }

    /// Drops the sessions that the UE no longer has, and picks those that have data waiting at either end.
    pub(super) fn resume(
        &mut self,
        ue: &mut Ue,
        status: Option<&NasPduSessionStatus>,
        data: Option<&NasUplinkDataStatus>,
    ) -> Checked<Resumed> {
        self.drop_sessions(ue, |session| status.is_some_and(|status| !status.is_active(session.id)));
        let live = || ue.sessions.iter().filter(|session| !session.releasing());
        let ids: Vec<u8> = live().map(|session| session.id).collect();
        let wanted =
            live().filter(|it| !it.buffer.is_empty() || data.is_some_and(|data| data.has_data(it.id)));
        let result = data.map(|data| {
            let missing = data.sessions_with_data().into_iter().filter(|id| !ids.contains(id));
            NasPduSessionReactivationResult::new(
                missing.fold(0u16, |bits, id| bits | 1 << id).to_le_bytes().to_vec(),
            )
        });
        Ok(Resumed {
            sessions: wanted.filter(|it| it.plane == Plane::Inactive).map(|session| session.id).collect(),
            status: status.map(|_| NasPduSessionStatus::from_sessions(&ids)).transpose()?,
            result,
        })
    }

    /// Sends Registration Accept or Service Accept in whatever carries the sessions that come with it.
    pub(super) fn send_accept(
        &mut self,
        ue: &mut Ue,
        sessions: &[u8],
        accept: &[u8],
        carrier: Carrier,
    ) -> Checked {
        let with_context = match (&ue.connected()?.context, carrier) {
            (RanContext::Given { .. }, _) | (_, Carrier::Transport) => false,
            (&RanContext::None { requested }, Carrier::AsRequested) => requested,
            (RanContext::None { .. }, Carrier::ContextSetup) => true,
        };
        let sessions: Vec<_> = sessions.iter().map(|&id| (id, None)).collect();
        match (sessions.is_empty(), with_context) {
            (false, _) => self.set_up_resources(ue, &sessions, Some(accept)),
            (true, true) => self.set_up_context(ue, &[], Some(accept)),
            (true, false) => self.send_nas(ue, accept),
        }
    }

    /// Stops paging a UE that has come, and says whether it was being paged.
    pub(super) fn answers_paging(&mut self, ue: &mut Ue) -> bool {
        let paged = ue.paging.take().is_some();
        if paged {
            self.done("paging", ue.imsi);
        }
        paged
    }

    pub(super) fn page(&mut self, ue: &mut Ue) -> Checked {
        let sent = ue.paging.as_ref().map_or(0, |paging| paging.sent);
        ue.paging = Some(Paging { deadline: self.now + PAGE_AGAIN_AFTER, sent: sent + 1 });
        // While two 5G-GUTIs are valid, the old one is tried first (TS 24.501 5.4.4.6).
        let guti = if sent.is_multiple_of(2) { ue.guti.or(ue.offered) } else { ue.offered.or(ue.guti) };
        let guti = guti.ok_or("the UE has no 5G-GUTI")?;
        let guami = ies::guami(&self.config, guti.amf)?;
        let identity =
            FiveGSTMSI::new(guami.amf_set_id, guami.amf_pointer, FiveGTMSI(guti.tmsi.to_be_bytes()), None);
        let tai =
            |&tac| TAIListForPagingItem::new(helpers::tai(guami.plmn_identity, ies::three_octets(tac)), None);
        let paging = build_ngap!(
            InitiatingMessage,
            Paging,
            Paging,
            UEPagingIdentity(UEPagingIdentity::fiveG_S_TMSI(identity)),
            TAIListForPaging(TAIListForPaging(ue.area.iter().map(tai).collect())),
        )?;
        let others = (0..self.config.amfs.len() as u8).filter(|_| self.config.shared_contexts);
        let nodes =
            [ue.amf].into_iter().chain(others).map(|amf| self.nodes_of(amf)).find(|nodes| !nodes.is_empty());
        for association in nodes.unwrap_or_default() {
            if self.node(association)?.tacs.iter().any(|tac| ue.area.contains(tac)) {
                self.send(association, 0, &paging)?;
            }
        }
        Ok(())
    }

    pub(super) fn paging_timeout(&mut self, ue: &mut Ue) -> Checked {
        match ue.paging.as_ref().filter(|paging| paging.deadline <= self.now) {
            Some(paging) if paging.sent < PAGES => return self.page(ue),
            Some(_) => {
                ue.paging = None;
                self.failed("paging", ue.imsi);
                self.give_up_jobs(ue);
            }
            None => {}
        }
        Ok(())
    }
}
