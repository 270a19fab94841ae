//! S1 Setup (TS 36.413 8.7.3): an eNB is answered once an AMF has accepted it.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use super::{AmfState, Enb, Setup, Told};
use crate::shared::Due;
use crate::wire::causes::{self, Cause};
use crate::wire::s1ap::{Area, Profile, TimeToWait, build};
use crate::{AmfId, EnbId, Failure, Gateway, Link, Output, Time};

/// How long an association may stay without a setup; above the longest Time To Wait.
const IDLE: Duration = Duration::from_secs(90);

/// How long an eNB waits for the AMFs. srsenb gives up after five seconds.
const PATIENCE: Duration = Duration::from_secs(4);

impl Gateway {
    pub(crate) fn enb_connected(&mut self, id: EnbId, local: IpAddr, peer: IpAddr, streams: u16) {
        let gw = &mut self.shared;
        // An eNB that has rebooted needs room beside its old association.
        if gw.enbs.len() >= 2 * gw.config.max_enbs as usize {
            gw.out.problem(
                Some(id),
                None,
                Failure::new("enb_limit", format!("too many associations to take one from {peer}")),
            );
            return gw.out.push(Output::Close(Link::S1(id)));
        }
        let state = Setup::Awaited { deadline: gw.now + IDLE };
        let (amfs, connections) = (Vec::new(), HashMap::new());
        let enb = Enb {
            peer,
            local,
            streams,
            state,
            amfs,
            connections,
            admitted_until: Time::ZERO,
            scheduled: None,
        };
        gw.enbs.entry(id).or_insert(enb);
        gw.reschedule_enb(id);
    }

    pub(super) fn s1_setup_requested(&mut self, id: EnbId, profile: Profile) {
        let Some(enb) = self.shared.enbs.get(&id) else { return };
        if matches!(&enb.state, Setup::Pending { profile: pending, .. } if *pending == profile) {
            return;
        }
        let (peer, now) = (enb.peer, self.shared.now);
        if let Err((cause, failure)) = self.admit_enb(id, &profile) {
            return self.refuse_s1_setup(id, now, cause, Some(TimeToWait::v10s), failure);
        }
        // The new setup wins over whatever this eNB left behind, here or on another association.
        let twins = self.shared.enbs.iter().filter(|&(&other, enb)| {
            other != id && enb.claimed().is_some_and(|known| known.id == profile.id)
        });
        for twin in twins.map(|(&twin, _)| twin).collect::<Vec<_>>() {
            self.close_enb(twin);
        }
        self.start_afresh(id, Setup::Pending { profile, since: now, deadline: now + PATIENCE });
        self.release_inherited(Some(peer));
        self.connect_amfs(id);
    }

    fn admit_enb(&self, id: EnbId, profile: &Profile) -> Result<(), (Cause, Failure)> {
        let (config, name) = (&self.shared.config, profile.id.id);
        let others =
            self.shared.enbs.iter().filter(|&(&other, _)| other != id).filter_map(|(_, enb)| enb.claimed());
        if !config.allows_enb(name) {
            Err((
                causes::OPERATOR,
                Failure::new("enb_not_allowed", format!("eNB {name} ({name:#x}) is not on the allow list")),
            ))
        } else if profile.tacs(config.plmn).next().is_none() {
            let text =
                format!("eNB {name} ({name:#x}) offers {}; we serve PLMN {}", offer(profile), config.plmn);
            Err((causes::UNKNOWN_PLMN, Failure::new("unknown_plmn", text)))
        } else if others.filter(|other| other.id != profile.id).count() >= config.max_enbs as usize {
            Err((
                causes::OVERLOAD,
                Failure::new("enb_limit", format!("the limit of {} eNBs is reached", config.max_enbs)),
            ))
        } else {
            Ok(())
        }
    }

    /// Answers a pending setup when an AMF has accepted it, or all have refused.
    pub(super) fn answer_s1_setup(&mut self, id: EnbId) {
        let Some(Enb { state: Setup::Pending { profile, since, .. }, amfs, .. }) = self.shared.enbs.get(&id)
        else {
            return;
        };
        let (profile, since) = (profile.clone(), *since);
        let all_refused = amfs.iter().all(|amf| matches!(amf.state, AmfState::Down { refusal: Some(_), .. }));
        if let Some(news) = self.shared.news_for(id) {
            let response = build::setup_response(&self.shared.config, news.name.as_deref(), news.capacity);
            self.shared.send(Link::S1(id), response);
            self.shared.report("s1_setup", Some(id), None, since, None);
            let told = Told { overload: None, ..news };
            self.shared
                .enbs
                .entry(id)
                .and_modify(|enb| enb.state = Setup::Done { profile, told, update: None });
        } else if all_refused {
            self.give_up_s1_setup(id);
        }
    }

    /// srsenb takes no notice of an ABORT, such as follows our restart: it opens a new association and
    /// carries on as if S1 were set up. Only an orderly shutdown makes it start again.
    pub(super) fn demand_s1_setup(&mut self, id: EnbId) {
        if self.shared.enbs.get(&id).is_some_and(|enb| enb.claimed().is_none()) {
            self.close_enb(id);
        }
    }

    pub(super) fn expire_s1_setup(&mut self, id: EnbId) {
        match self.shared.enbs.get(&id).map(|enb| &enb.state) {
            Some(&Setup::Awaited { deadline }) if deadline <= self.shared.now => self.close_enb(id),
            Some(&Setup::Pending { deadline, .. }) if deadline <= self.shared.now => {
                self.give_up_s1_setup(id)
            }
            _ => {}
        }
    }

    fn give_up_s1_setup(&mut self, id: EnbId) {
        let Some(Enb { state: Setup::Pending { profile, since, .. }, amfs, .. }) = self.shared.enbs.get(&id)
        else {
            return;
        };
        let refusal = amfs.iter().find_map(|amf| {
            if let AmfState::Down { refusal, .. } = &amf.state { refusal.clone() } else { None }
        });
        let (cause, wait, failure) = match refusal {
            Some(refusal) => (refusal.cause, refusal.wait, self.explain_refusal(profile, &refusal.words)),
            None => (
                causes::NO_TRANSPORT,
                Some(TimeToWait::v2s),
                Failure::new("no_amf", "no AMF answered; the eNB is told to try again"),
            ),
        };
        self.refuse_s1_setup(id, *since, cause, wait, failure);
    }

    /// NG Setup Failure does not say what the AMF serves, but the eNBs that it accepted do.
    pub(super) fn explain_refusal(&self, profile: &Profile, cause: &str) -> Failure {
        let mut accepted: Vec<_> =
            self.shared.profiles().flat_map(|(_, other)| other.tacs(self.shared.config.plmn)).collect();
        accepted.sort_unstable();
        accepted.dedup();
        let accepted: Vec<_> = accepted.into_iter().take(8).map(tac).collect();
        let hint = match accepted.is_empty() {
            true => "compare these and our slices with the AMF's settings".into(),
            false => format!("the core serves {}", accepted.join(", ")),
        };
        Failure::new(
            "amf_refused",
            format!("the eNB offers {}, which the AMF refused with {cause}; {hint}", offer(profile)),
        )
    }

    fn refuse_s1_setup(
        &mut self,
        id: EnbId,
        since: Time,
        cause: Cause,
        wait: Option<TimeToWait>,
        failure: Failure,
    ) {
        self.start_afresh(id, Setup::Awaited { deadline: self.shared.now + IDLE });
        self.shared.send(Link::S1(id), build::setup_failure(cause, wait));
        self.shared.report("s1_setup", Some(id), None, since, Some(failure));
    }

    /// Ends an eNB's connections and its associations to the AMFs. Its phones stay registered.
    fn start_afresh(&mut self, id: EnbId, state: Setup) {
        let Some(enb) = self.shared.enbs.get_mut(&id) else { return };
        enb.state = state;
        // First, so that the phones below find no AMF to send to or to connect through.
        let amfs = std::mem::take(&mut enb.amfs);
        self.drop_s1_connections(id, None);
        for (at, amf) in (0..).zip(amfs) {
            if !matches!(amf.state, AmfState::Down { .. }) {
                self.shared.out.push(Output::Close(Link::N2(id, AmfId(at))));
            }
            self.drop_n2_connections(id, AmfId(at), amf.connections);
        }
    }

    pub(super) fn close_enb(&mut self, id: EnbId) {
        self.enb_lost(id);
        self.shared.out.push(Output::Close(Link::S1(id)));
    }

    pub(crate) fn enb_lost(&mut self, id: EnbId) {
        if let Some(name) = self.shared.enbs.get(&id).and_then(Enb::profile).map(|profile| profile.id.id) {
            self.shared.out.problem(
                Some(id),
                None,
                Failure::new("enb_lost", format!("the association of eNB {name} ({name:#x}) ended")),
            );
        }
        self.start_afresh(id, Setup::Awaited { deadline: self.shared.now });
        if let Some(enb) = self.shared.enbs.remove(&id) {
            self.shared.reschedule(Due::Enb(id), enb.scheduled, None);
        }
    }
}

/// eNB screens show a TAC in either base.
fn tac(tac: u16) -> String {
    format!("TAC {tac} ({tac:#x})")
}

fn offer(profile: &Profile) -> String {
    let area = |area: &Area| {
        let plmns: Vec<_> = area.plmns.iter().map(ToString::to_string).collect();
        format!("{} in PLMN {}", tac(area.tac), plmns.join(" and "))
    };
    profile.areas.iter().take(8).map(area).collect::<Vec<_>>().join(", ")
}
