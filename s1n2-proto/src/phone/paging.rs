//! Paging (TS 24.301 5.6.2): for the core's downlink, or for anything else that needs an idle phone.

use std::time::Duration;

use super::{Call, Emm};
use crate::outbox::About;
use crate::wire::causes;
use crate::wire::s1ap::{PagingDRX, build};
use crate::{Failure, Time};

/// T3413, and how often the phone is paged in all.
const INTERVAL: Duration = Duration::from_secs(2);
const TRIES: u8 = 4;

const CROSSING: Duration = Duration::from_secs(3);

pub(super) struct Paging {
    since: Time,
    pub(super) deadline: Time,
    tries: u8,
}

impl Call<'_> {
    /// The core pages through each eNB, and repeats itself. We page once, on our own timer.
    pub(crate) fn core_pages(&mut self) {
        self.gw.out.received_for(self.phone.about());
        let served = self.live_s1().is_some_and(|s1| s1.wants_bearers)
            && self.phone.core.n2.as_ref().is_some_and(|n2| n2.is_open());
        // Long after any paging that could have crossed its request, it means that the core has let go of the
        // connection unsaid. Open5GS does so when anyone begins an attach with this IMSI.
        let disowned =
            served && self.phone.core.n2.as_ref().is_some_and(|n2| self.is_due(n2.since + CROSSING));
        if disowned {
            self.release(causes::NORMAL_RELEASE);
        }
        self.phone.core.paged |= self.phone.is_registered() && (!served || disowned);
    }

    fn needs_bearers(&self) -> bool {
        let core = &self.phone.core;
        core.paged
            || core.n2.as_ref().is_some_and(|n2| !n2.pending.is_empty())
            || !self.phone.left_alone && self.has_bearer_news()
    }

    pub(super) fn needs_phone(&self) -> bool {
        match self.phone.emm {
            Emm::Registered => self.needs_bearers() || self.is_challenged(),
            Emm::Detaching(_) => true,
            Emm::Gone | Emm::Attaching(_) => false,
        }
    }

    pub(super) fn advance_paging(&mut self) {
        if self.phone.s1.is_some() {
            if let Some(paging) = self.phone.paging.take() {
                self.report("paging", paging.since, None);
            }
            // It may have come only to signal.
            if self.live_s1().is_some_and(|s1| !s1.wants_bearers)
                && self.phone.is_registered()
                && self.needs_bearers()
            {
                self.phone.s1.iter_mut().for_each(|s1| s1.wants_bearers = true);
            }
        } else if !self.needs_phone() {
            self.phone.paging = None;
        } else if self.phone.paging.is_none() {
            self.phone.paging =
                Some(Box::new(Paging { since: self.gw.now, deadline: self.gw.now + INTERVAL, tries: 1 }));
            self.page();
        }
    }

    fn page(&mut self) {
        let phone = &*self.phone;
        let Some(imsi) = phone.imsi else { return };
        // Only the phone's own cycle counts (TS 24.008 10.5.5.6); it never learns one that the core names.
        let drx = phone.equipment.drx.and_then(|value| {
            [PagingDRX::v32, PagingDRX::v64, PagingDRX::v128, PagingDRX::v256]
                .get(usize::from(value.checked_sub(6)?))
                .copied()
        });
        let mut messages = Vec::new();
        for (enb, profile) in self.gw.profiles() {
            let tacs: Vec<_> = profile
                .tacs(self.gw.config.plmn)
                .filter(|tac| [phone.area, phone.location.tac].contains(tac))
                .collect();
            for tmsi in [phone.tmsi, phone.next_tmsi].into_iter().flatten().filter(|_| !tacs.is_empty()) {
                messages.push((enb, build::paging(&self.gw.config, imsi, tmsi, drx, &tacs)));
            }
        }
        let about: About = phone.about();
        messages.into_iter().for_each(|(enb, message)| self.gw.send_to_enb(enb, None, about, message));
    }

    pub(super) fn expire_paging(&mut self) {
        let now = self.gw.now;
        let Some(paging) = self.phone.paging.as_mut().filter(|paging| paging.deadline <= now) else { return };
        if paging.tries < TRIES {
            (paging.tries, paging.deadline) = (paging.tries + 1, now + INTERVAL);
            return self.page();
        }
        let (since, failure) =
            (paging.since, Failure::new("phone_timeout", "the phone did not answer paging"));
        self.report("paging", since, Some(failure.clone()));
        (self.phone.paging, self.phone.left_alone, self.phone.core.paged) = (None, true, false);
        match self.phone.emm {
            Emm::Detaching(_) => self.detached(Some(failure)),
            _ => self.release_n2(causes::RADIO_LOST),
        }
    }
}
