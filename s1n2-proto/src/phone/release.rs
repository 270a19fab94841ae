//! The end of an S1 connection (TS 36.413 8.3.2, 8.3.3). Tunnels close; keys, sessions and addresses stay.

use std::time::Duration;

use super::questions::Question;
use super::{Call, Emm, Ending, Gmm, Purpose, Role};
use crate::ids::{EnbUeId, MmeUeId, RanUeId};
use crate::wire::causes::{self, Cause};
use crate::{AmfId, EnbId, Failure};

/// How long the eNB waits for the core to let go first.
const CORE_FIRST: Duration = Duration::from_secs(2);

/// How long a phone that must attach again may use its old connection for that.
const LINGER: Duration = Duration::from_secs(1);

/// The mobile reachable timer is T3412 and this (TS 24.301 5.3.5), or half of a short T3412.
const MARGIN: Duration = Duration::from_secs(4 * 60);

impl Call<'_> {
    /// Makes the phone idle.
    pub(crate) fn release(&mut self, cause: Cause) {
        if self.phone.is_registered() && self.live_s1().is_some() {
            self.release_after_core(cause.clone());
            self.release_core_too(cause);
        } else if !self.phone.is_registered() {
            self.close_s1(Some(cause));
        }
    }

    pub(super) fn release_after_core(&mut self, cause: Cause) {
        self.end_with(Ending::AfterCore { cause, deadline: self.gw.now + CORE_FIRST });
    }

    pub(super) fn linger(&mut self) {
        self.end_with(Ending::Lingering { deadline: self.gw.now + LINGER });
    }

    fn end_with(&mut self, ending: Ending) {
        if let Some(s1) = self.live_s1() {
            (s1.ending, s1.stalled) = (Some(ending), None);
        }
    }

    /// A registration in progress ends first, or the core and we could disagree on the 5G-GUTI.
    fn release_core_too(&mut self, cause: Cause) {
        if self.phone.is_registered() && !matches!(self.purpose(), Some(Purpose::Register(_))) {
            self.release_n2(cause);
        }
    }

    pub(super) fn advance_release(&mut self) {
        let busy = self.phone.asked.is_some()
            || self.is_challenged()
            || matches!(self.phone.core.state, Gmm::Busy(_));
        let Some(s1) = &self.phone.s1 else { return };
        match (&s1.ending, &self.phone.emm) {
            (Some(Ending::AfterCore { cause, .. }), _) if self.phone.core.n2.is_none() => {
                self.close_s1(Some(cause.clone()))
            }
            (None, Emm::Gone) => self.close_s1(Some(causes::NORMAL_RELEASE)),
            // It came only to signal, and that is done.
            (None, Emm::Registered) if !s1.wants_bearers && !busy => {
                self.close_s1(Some(causes::NORMAL_RELEASE))
            }
            _ => {}
        }
    }

    pub(super) fn expire_release(&mut self) {
        match self.phone.s1.as_ref().and_then(|s1| s1.ending.as_ref()) {
            Some(Ending::AfterCore { cause, deadline }) if self.is_due(*deadline) => {
                self.close_s1(Some(cause.clone()))
            }
            Some(Ending::Lingering { deadline }) if self.is_due(*deadline) => {
                self.close_s1(Some(causes::NORMAL_RELEASE))
            }
            _ => {}
        }
    }

    /// Ends the connection now, on both faces. With a `command`, the eNB is told to release it.
    pub(super) fn end_s1(&mut self, command: Option<Cause>, cause: Cause) {
        let had_bearers = self.phone.s1.as_ref().is_some_and(|s1| s1.wants_bearers);
        self.close_s1(command);
        if had_bearers {
            self.release_core_too(cause);
        }
    }

    /// Ends the connection now, on the 4G face.
    pub(super) fn close_s1(&mut self, command: Option<Cause>) {
        if self.phone.s1.is_none() {
            return;
        }
        let failure = || Failure::new("connection_lost", "the phone's connection ended first");
        self.abandon_handovers();
        let Some(s1) = self.phone.s1.take() else { return };
        self.abort_attach(failure());
        self.lose_radio();
        self.gw.close_s1(s1.enb, s1.ids.mme, Some(s1.ids.enb), self.phone.about(), command);
        if let Some(since) = s1.requested {
            self.report("service_request", since, Some(failure()));
        }
        if self.is_asking(Question::Detach) {
            self.detached(Some(failure()));
        }
        self.phone.asked = None;
        self.phone.challenge.iter_mut().for_each(|challenge| challenge.interrupt());
        self.start_reachability();
    }

    pub(crate) fn start_reachability(&mut self) {
        let config = &self.gw.config;
        self.phone.expires = self.phone.is_registered().then(|| {
            self.gw.now
                + config.periodic_update
                + MARGIN.min(config.periodic_update / 2)
                + config.implicit_detach
        });
    }

    /// The eNB no longer has this connection.
    pub(crate) fn s1_dropped(&mut self, enb: EnbId, id: MmeUeId, theirs: Option<EnbUeId>) {
        match self.phone.role(enb, id, theirs) {
            Some(Role::Serving) => self.end_s1(None, causes::RADIO_LOST),
            Some(Role::Target) => self.handover_refused(causes::TARGET_FAILED, None),
            Some(Role::Former(at)) => self.finish_former(at, false),
            None => {}
        }
    }

    /// A Reset has ended this N2 connection, and with it the S1 connection on the same eNB.
    pub(crate) fn reset(&mut self, enb: EnbId, amf: AmfId, id: RanUeId) {
        if self.phone.s1.as_ref().is_some_and(|s1| s1.enb == enb) {
            self.close_s1(None);
        }
        self.n2_dropped(enb, amf, id);
    }
}
