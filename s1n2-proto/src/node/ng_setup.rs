//! NG Setup (TS 38.413 8.7.1): each eNB's association to each AMF is opened, and opened again when it ends.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::time::Duration;

use super::{Amf, AmfState, Serving};
use crate::wire::ngap::build;
use crate::wire::ngap::parse::{Description, Refusal};
use crate::wire::s1ap::TimeToWait;
use crate::{AmfId, EnbId, Failure, Gateway, Link, Output};

/// How long a connection attempt, and then the answer to NG Setup, may take.
const PATIENCE: Duration = Duration::from_secs(5);

/// The pause between attempts doubles from the first of these to the second.
const PAUSES: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(2));

impl Gateway {
    pub(super) fn connect_amfs(&mut self, id: EnbId) {
        let gw = &mut self.shared;
        let Some(enb) = gw.enbs.get_mut(&id) else { return };
        for at in 0..gw.config.amfs {
            let state = AmfState::Connecting { deadline: gw.now + PATIENCE };
            enb.amfs.push(Amf {
                state,
                local: enb.local,
                streams: 1,
                pause: Duration::ZERO,
                knows: None,
                connections: HashMap::new(),
            });
            gw.out.push(Output::Connect(id, AmfId(at)));
        }
    }

    pub(crate) fn amf_connected(&mut self, enb: EnbId, id: AmfId, local: IpAddr, streams: u16) {
        let now = self.shared.now;
        let gw = &mut self.shared;
        let profile = gw.enbs.get(&enb).and_then(|enb| enb.claimed()).cloned();
        let request = profile.as_ref().map(|profile| build::setup_request(&gw.config, profile));
        if let (Some(request), Some(amf @ Amf { state: AmfState::Connecting { .. }, .. })) =
            (request, gw.amf(enb, id))
        {
            (amf.local, amf.streams, amf.knows) = (local, streams, profile);
            amf.state = AmfState::SettingUp { since: now, deadline: now + PATIENCE };
            gw.send(Link::N2(enb, id), request);
            gw.reschedule_enb(enb);
        }
    }

    pub(super) fn ng_setup_accepted(&mut self, enb: EnbId, id: AmfId, description: Description) {
        let Some(amf) = self.shared.amf(enb, id) else { return };
        let AmfState::SettingUp { since, .. } = amf.state else { return };
        let mut serving = Serving::default();
        serving.learn(description);
        (amf.state, amf.pause) = (AmfState::Up(serving), PAUSES.0);
        self.shared.report("ng_setup", Some(enb), None, since, None);
        self.shared.update_latecomers(enb);
        self.give_others_a_chance(enb);
        self.amfs_changed(enb);
    }

    /// The first AMF to answer after all were gone may mean that a partition has healed. The others are
    /// tried now, and their phones wait for that instead of going to an AMF that does not know them.
    fn give_others_a_chance(&mut self, enb: EnbId) {
        let Some(enb) = self.shared.enbs.get_mut(&enb).filter(|enb| enb.serving().count() == 1) else {
            return;
        };
        for amf in &mut enb.amfs {
            match &mut amf.state {
                AmfState::Up(_) | AmfState::Down { refusal: Some(_), .. } => continue,
                AmfState::Down { retry, .. } => *retry = self.shared.now,
                AmfState::Connecting { .. } | AmfState::SettingUp { .. } => {}
            }
            amf.pause = Duration::ZERO;
        }
    }

    pub(super) fn ng_setup_refused(&mut self, enb: EnbId, id: AmfId, refusal: Refusal) {
        let Some(&mut Amf { state: AmfState::SettingUp { since, .. }, .. }) = self.shared.amf(enb, id) else {
            return;
        };
        let failure = self
            .shared
            .enbs
            .get(&enb)
            .and_then(|enb| enb.claimed())
            .map(|profile| self.explain_refusal(profile, &refusal.words));
        self.shared.report("ng_setup", Some(enb), None, since, failure);
        self.shared.out.push(Output::Close(Link::N2(enb, id)));
        self.retry_later(enb, id, Some(refusal));
    }

    pub(crate) fn amf_lost(&mut self, enb: EnbId, id: AmfId) {
        let text = match self.shared.amf(enb, id) {
            None | Some(Amf { state: AmfState::Down { .. }, .. }) => return,
            Some(Amf { state: AmfState::Up(_), .. }) => Some("ended"),
            Some(amf) => amf.pause.is_zero().then_some("cannot be opened"),
        };
        if let Some(text) = text {
            let text = format!("the association to AMF {} of the list {text}; trying again", id.0 + 1);
            self.shared.out.problem(Some(enb), None, Failure::new("amf_lost", text));
        }
        self.retry_later(enb, id, None);
        self.shared.reschedule_enb(enb);
    }

    pub(super) fn expire_amf(&mut self, enb: EnbId, id: AmfId) {
        let now = self.shared.now;
        let Some(amf) =
            self.shared.amf(enb, id).filter(|amf| amf.deadline().is_some_and(|deadline| deadline <= now))
        else {
            return;
        };
        if let AmfState::Down { .. } = amf.state {
            amf.state = AmfState::Connecting { deadline: now + PATIENCE };
            self.shared.out.push(Output::Connect(enb, id));
        } else {
            self.shared.out.push(Output::Close(Link::N2(enb, id)));
            self.amf_lost(enb, id);
        }
    }

    fn retry_later(&mut self, enb: EnbId, id: AmfId, refusal: Option<Refusal>) {
        let now = self.shared.now;
        let Some(amf) = self.shared.amf(enb, id) else { return };
        let pause = amf.pause.max(PAUSES.0);
        let retry = now + refusal.as_ref().map_or(pause, |refusal| time_to_wait(refusal.wait));
        (amf.state, amf.pause) = (AmfState::Down { retry, refusal }, PAUSES.1.min(2 * pause));
        let connections = std::mem::take(&mut amf.connections);
        self.drop_n2_connections(enb, id, connections);
        self.amfs_changed(enb);
    }

    fn amfs_changed(&mut self, enb: EnbId) {
        self.answer_s1_setup(enb);
        self.shared.tell_enb(enb);
        // Some of its phones may have waited for this AMF, or for the word that it will not come.
        let connections = self.shared.enbs.get(&enb).into_iter().flat_map(|enb| enb.connections.values());
        let phones = connections.filter_map(|id| self.shared.index.s1.get(id).copied());
        let waiting: BTreeSet<_> =
            phones.filter(|&key| self.phones.get(key).is_some_and(|phone| phone.core.n2.is_none())).collect();
        for key in waiting {
            self.with_phone(key, |_| ());
        }
    }
}

impl Serving {
    pub(super) fn learn(&mut self, description: Description) {
        self.name = description.name.or(self.name.take());
        self.guamis = description.guamis.unwrap_or_else(|| std::mem::take(&mut self.guamis));
        self.capacity = description.capacity.unwrap_or(self.capacity);
    }
}

fn time_to_wait(wait: Option<TimeToWait>) -> Duration {
    Duration::from_secs(match wait {
        Some(TimeToWait::v1s) => 1,
        Some(TimeToWait::v2s) => 2,
        Some(TimeToWait::v5s) => 5,
        Some(TimeToWait::v20s) => 20,
        Some(TimeToWait::v60s) => 60,
        _ => 10,
    })
}
