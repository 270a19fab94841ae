//! Tracking area update (TS 24.301 5.5.3), which the gateway answers by itself.

use super::questions::Question;
use super::{Call, Emm};
use crate::Failure;
use crate::wire::causes::emm as cause;
use crate::wire::eps::parse::UpdateRequest;
use crate::wire::eps::{Plain, emm};

pub(super) fn unknown_phone() -> Failure {
    Failure::new("unknown_phone", "no context of ours vouches for this phone; it is told to attach again")
}

impl Call<'_> {
    pub(super) fn update_request(&mut self, request: UpdateRequest, count: u32) {
        // A phone that updates has taken our Attach Accept (5.5.1.2.7 g).
        if self.is_asking(Question::AttachAccept) {
            self.attach_complete(true);
        }
        match self.phone.emm {
            Emm::Registered => {}
            Emm::Gone => return self.unknown_phone_updates(),
            Emm::Attaching(_) | Emm::Detaching(_) => return,
        }
        self.phone_lists_bearers(request.bearers);
        let bearers = self.list_bearers();
        if bearers.is_empty() {
            return self
                .reject_update(cause::NO_BEARER, Failure::new("no_bearer", "the phone has no bearer left"));
        }
        let equipment = &mut self.phone.equipment;
        equipment.capabilities = request.capabilities.unwrap_or(equipment.capabilities);
        equipment.drx = request.drx.or(equipment.drx);
        equipment.radio.take_if(|_| request.new_radio_capability);
        if let Some(s1) = self.live_s1().filter(|s1| s1.access.is_none()) {
            (s1.wants_bearers, s1.kenb_count) = (s1.wants_bearers || request.active, count);
        }
        self.phone.area = self.phone.location.tac;

        // A new GUTI with each move keeps a listener from following the phone.
        let free = self.phone.asked.is_none() && !self.is_challenged() || self.is_asking(Question::Guti);
        let tmsi = (free && (!request.periodic || self.phone.next_tmsi.is_some())).then(|| self.offer_tmsi());
        let offer = emm::Offer { combined: request.combined, voice: self.phone.core.voice };
        let accept = emm::update_accept(&self.gw.config, offer, self.phone.area, tmsi, bearers);
        match tmsi {
            Some(_) => {
                self.ask(Question::Guti, accept);
                self.phone.asked.iter_mut().for_each(|asked| asked.update = Some(offer));
            }
            None => self.tell(accept),
        }
        self.report("tracking_area_update", self.gw.now, None);
    }

    /// The phone would drop, unheard, any bearer that it was given after the first copy.
    pub(super) fn update_accept_again(&mut self, offer: emm::Offer) -> Plain {
        let bearers = self.list_bearers();
        emm::update_accept(&self.gw.config, offer, self.phone.area, self.phone.next_tmsi, bearers)
    }

    /// There is no other MME to fetch its context from, so it must attach.
    pub(super) fn unknown_phone_updates(&mut self) {
        if matches!(self.phone.emm, Emm::Gone) {
            self.reject_update(cause::IDENTITY_UNKNOWN, unknown_phone());
        }
    }

    fn reject_update(&mut self, why: u8, failure: Failure) {
        self.tell(emm::update_reject(why));
        self.report("tracking_area_update", self.gw.now, Some(failure));
        self.forget();
        self.linger();
    }

    pub(super) fn guti_taken(&mut self) {
        if let Some(since) = self.answered(Question::Guti) {
            self.tmsi_taken();
            self.report("guti_reallocation", since, None);
        }
    }
}
