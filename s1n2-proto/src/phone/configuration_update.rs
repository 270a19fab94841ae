//! The core's Configuration Update Command (TS 24.501 5.4.4), and what the phone hears of it.

use super::questions::Question;
use super::{Call, Update};
use crate::wire::eps::emm::{self, Information};
use crate::wire::fivegs::gmm;
use crate::wire::fivegs::parse::Configuration;

impl Call<'_> {
    pub(super) fn configuration_update(&mut self, command: Configuration) {
        let renamed = command.guti.is_some() && command.guti != self.phone.core.guti;
        if renamed {
            self.set_guti(command.guti);
        }
        if command.wants_complete {
            self.tell_core(gmm::configuration_complete());
        }
        if command.wants_registration {
            (self.phone.core.moved, self.phone.core.update) = (true, Update::Due);
        }
        // An AMF renames a UE after every paging (TS 33.501 6.12.3). That one stays between the two of us.
        let after_paging =
            renamed && self.phone.core.n2.as_mut().is_some_and(|n2| std::mem::take(&mut n2.paged));
        let information = (command.information != Information::default()).then_some(command.information);
        // An idle phone is not woken for this: the time would be stale by then.
        if let Some(s1) = self.live_s1() {
            let news = s1.news.get_or_insert_default();
            news.information = information.or(news.information.take());
            news.new_guti |= renamed && !after_paging;
        }
    }

    /// Passes the news on once the phone is attached, and free.
    pub(super) fn advance_news(&mut self) {
        let free = self.phone.is_registered() && self.phone.asked.is_none() && !self.is_challenged();
        let settled = |s1: &&mut super::S1| free && (s1.is_steady() || !s1.wants_bearers);
        let Some(news) = self.live_s1().filter(settled).and_then(|s1| s1.news.take()) else { return };
        if let Some(information) = news.information {
            self.tell(emm::information(information));
        }
        if news.new_guti {
            let tmsi = self.offer_tmsi();
            self.ask(Question::Guti, emm::guti_reallocation(&self.gw.config, tmsi));
        }
    }
}
