//! Deregistration, from either side and in silence (TS 24.501 5.5.2).

use oxirush_nas::nas_5gs::*;
use oxirush_ngap::ngap::{Cause, CauseNas};

use super::nas::encode;
use super::procedure::Procedure;
use super::ue::Ue;
use super::{Checked, Core, require};

/// The bits of the de-registration type (TS 24.501 9.11.3.20).
const THREE_GPP_ACCESS: u8 = 0x1;
const REGISTER_AGAIN: u8 = 0x4;
const SWITCH_OFF: u8 = 0x8;

impl Core {
    pub(super) fn deregistration_request(
        &mut self,
        ue: &mut Ue,
        request: &NasDeregistrationRequestUeOriginating,
    ) -> Checked {
        let kind = request.de_registration_type.value;
        ue.running = None;
        if kind & SWITCH_OFF == 0 {
            self.send_nas(ue, &encode(NasDeregistrationAcceptUeOriginating::new())?)?;
        }
        self.deregistered(ue)?;
        require(kind & THREE_GPP_ACCESS != 0, "Deregistration Request is not for 3GPP access")
    }

    pub(super) fn deregister(&mut self, ue: &mut Ue, register_again: bool) -> Checked {
        self.drop_sessions(ue, |_| true);
        let kind =
            NasDeRegistrationType::new(THREE_GPP_ACCESS | if register_again { REGISTER_AGAIN } else { 0 });
        self.start(ue, Procedure::Deregistration, NasDeregistrationRequestUeTerminated::new(kind))
    }

    pub(super) fn deregistered(&mut self, ue: &mut Ue) -> Checked {
        self.done("deregistration", ue.imsi);
        self.expel(ue)
    }

    /// Drops a registration, and commands the release of its connection.
    pub(super) fn expel(&mut self, ue: &mut Ue) -> Checked {
        self.deregister_locally(ue);
        self.release(ue, Cause::nas(CauseNas::deregister))
    }

    /// Drops a registration and its connection without a word.
    pub(super) fn forget(&mut self, ue: &mut Ue) -> Checked {
        self.deregister_locally(ue);
        self.abandon(ue);
        Ok(())
    }

    pub(super) fn deregister_locally(&mut self, ue: &mut Ue) {
        self.drop_sessions(ue, |_| true);
        for guti in [ue.guti.take(), ue.offered.take()].into_iter().flatten() {
            self.tmsis.remove(&guti.tmsi);
        }
        if let (true, Some(imsi)) = (std::mem::take(&mut ue.registered), ue.imsi) {
            self.registered.remove(&imsi);
        }
        ue.jobs.clear();
        ue.paging = None;
    }
}
