//! A phone together with all that its procedures need, for the length of one input.

use super::{Emm, Phone, S1};
use crate::ids::{MTmsi, PhoneKey, S1Ids};
use crate::shared::Shared;
use crate::wire::Built;
use crate::wire::eps::Plain;
use crate::{Draw, Failure, Time, record};

pub(crate) struct Call<'a> {
    pub(crate) gw: &'a mut Shared,
    pub(crate) key: PhoneKey,
    pub(crate) phone: &'a mut Phone,
}

impl Call<'_> {
    /// Lets every procedure take the steps that it can, then stores the phone.
    pub(crate) fn settle(&mut self) {
        // One step can make an earlier one possible, but a chain of them is short.
        for _ in 0..8 {
            let before = self.progress();
            self.advance_attach();
            self.advance_detach();
            self.advance_authentication();
            self.advance_core_security();
            self.advance_context();
            self.advance_news();
            self.advance_bearers();
            self.answer_core();
            self.advance_paging();
            self.advance_core();
            self.advance_release();
            if self.progress() == before {
                break;
            }
        }
        record::sync(self);
    }

    /// What a step changes if it gives another something to do.
    fn progress(&self) -> (usize, bool) {
        (self.gw.out.len(), self.phone.s1.as_ref().is_some_and(|s1| s1.wants_bearers))
    }

    /// Acts on every deadline that has passed.
    pub(crate) fn expire(&mut self) {
        self.expire_attach();
        self.expire_question();
        self.expire_key_request();
        self.expire_context();
        self.expire_handover();
        self.expire_sessions();
        self.expire_paging();
        self.expire_procedure();
        self.expire_n2();
        self.expire_release();
        self.expire_reachability();
    }

    pub(crate) fn is_due(&self, deadline: Time) -> bool {
        deadline <= self.gw.now
    }

    /// The S1 connection, unless it is ending.
    pub(crate) fn live_s1(&mut self) -> Option<&mut S1> {
        self.phone.s1.as_mut().filter(|s1| s1.ending.is_none())
    }

    /// Sends a message on the phone's S1 connection, if it has one.
    pub(crate) fn send_s1(&mut self, build: impl FnOnce(S1Ids) -> Built) {
        match &self.phone.s1 {
            Some(s1) => self.gw.send_to_enb(s1.enb, Some(s1.ids.mme), self.phone.about(), build(s1.ids)),
            None => self.gw.out.not_sending(),
        }
    }

    /// A message that could be built. One that could not is our own fault, or that of a peer's value in it.
    pub(crate) fn built(&mut self, plain: Plain) -> Option<Vec<u8>> {
        plain
            .inspect_err(|error| self.problem("encoding", format!("cannot build a NAS message: {error}")))
            .ok()
    }

    pub(crate) fn problem(&mut self, cause: &'static str, text: impl Into<String>) {
        self.gw.out.problem(self.phone.last_enb, self.phone.imsi, Failure::new(cause, text));
    }

    pub(crate) fn report(&mut self, name: &'static str, since: Time, failure: Option<Failure>) {
        self.gw.report(name, self.phone.last_enb, self.phone.imsi, since, failure);
    }

    /// An M-TMSI to offer: the one already on offer, or else a new one.
    pub(super) fn offer_tmsi(&mut self) -> MTmsi {
        loop {
            if let Some(tmsi) = self.phone.next_tmsi {
                return tmsi;
            }
            let tmsi = MTmsi(self.gw.random.draw(Draw::MTmsi));
            // All ones means "no valid identity" (TS 23.003 2.4).
            if tmsi.0 != u32::MAX && !self.gw.index.tmsi.contains_key(&tmsi) {
                self.gw.index.tmsi.insert(tmsi, self.key);
                self.phone.next_tmsi = Some(tmsi);
            }
        }
    }

    /// The phone has taken the M-TMSI on offer.
    pub(super) fn tmsi_taken(&mut self) {
        if let Some(old) = self.phone.next_tmsi.take().and_then(|new| self.phone.tmsi.replace(new)) {
            self.gw.index.tmsi.remove(&old);
        }
    }

    /// Ends the phone's life on the 4G face: its identities, keys and bearers.
    pub(super) fn forget(&mut self) {
        self.phone.emm = Emm::Gone;
        for tmsi in [self.phone.tmsi.take(), self.phone.next_tmsi.take()].into_iter().flatten() {
            self.gw.index.tmsi.remove(&tmsi);
        }
        let security = self.phone.security.take();
        self.phone.next_security = None;
        (self.phone.asked, self.phone.paging, self.phone.expires) = (None, None, None);
        if let Some(s1) = &mut self.phone.s1 {
            if s1.secure {
                s1.last_key = security.map(Box::new);
            }
            (s1.secure, s1.wants_bearers, s1.stalled) = (false, false, None);
        }
        self.drop_sessions();
    }

    /// Takes a context that is over out of the last indexes.
    pub(crate) fn unindex(&mut self) {
        self.set_guti(None);
        if let Some(imsi) = self.phone.imsi.filter(|imsi| self.gw.index.imsi.get(imsi) == Some(&self.key)) {
            self.gw.index.imsi.remove(&imsi);
        }
    }
}
