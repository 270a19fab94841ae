//! Configuration updates and overload, in both directions (TS 36.413 8.7.4 to 8.7.7, TS 38.413 8.7.2 to 8.7.8).

use std::time::Duration;

use super::{AmfState, Serving, Setup, Told, Update};
use crate::shared::Shared;
use crate::wire::causes::{self, Cause};
use crate::wire::ngap::parse::Refusal;
use crate::wire::s1ap::{Area, PagingDRX, TimeToWait};
use crate::wire::{ngap, printable, s1ap};
use crate::{AmfId, EnbId, Failure, Gateway, Link};

const PATIENCE: Duration = Duration::from_secs(4);

impl Gateway {
    /// eNB Configuration Update goes to every AMF, and holds if one takes it.
    pub(super) fn enb_updates(
        &mut self,
        id: EnbId,
        name: Option<String>,
        areas: Option<Vec<Area>>,
        drx: Option<PagingDRX>,
    ) {
        let gw = &mut self.shared;
        let Some(enb) = gw.enbs.get_mut(&id) else { return };
        let amfs: Vec<_> = enb.serving().map(|(amf, _)| amf).collect();
        let Setup::Done { profile, update, .. } = &mut enb.state else { return };
        let old = profile.clone();
        let profile = s1ap::Profile {
            name: name.or(old.name),
            areas: areas.unwrap_or(old.areas),
            drx: drx.unwrap_or(old.drx),
            ..old
        };
        let waiting = amfs.iter().map(|amf| amf.0).collect();
        *update =
            Some(Update { profile: profile.clone(), waiting, since: gw.now, deadline: gw.now + PATIENCE });
        if profile.tacs(gw.config.plmn).next().is_none() {
            let failure = Failure::new(
                "unknown_plmn",
                format!("the eNB would no longer offer PLMN {}", gw.config.plmn),
            );
            return gw.end_update(id, Some((causes::UNKNOWN_PLMN, None, failure)));
        }
        amfs.iter().for_each(|&amf| gw.update_amf(id, amf, &profile));
        if amfs.is_empty() {
            gw.end_update(id, None);
        }
    }

    pub(super) fn amf_answers_update(&mut self, id: EnbId, amf: AmfId, refusal: Option<Refusal>) {
        let Some(Setup::Done { update: Some(update), .. }) =
            self.shared.enbs.get_mut(&id).map(|enb| &mut enb.state)
        else {
            return;
        };
        update.waiting = update.waiting.without([amf.0].into_iter().collect());
        match refusal {
            None => self.shared.end_update(id, None),
            Some(refusal) if update.waiting.is_empty() => {
                let profile = update.profile.clone();
                let failure = self.explain_refusal(&profile, &refusal.words);
                self.shared.end_update(id, Some((refusal.cause, refusal.wait, failure)));
            }
            Some(_) => {}
        }
    }

    pub(super) fn expire_configuration_update(&mut self, id: EnbId) {
        if let Some(Setup::Done { update: Some(update), .. }) =
            self.shared.enbs.get(&id).map(|enb| &enb.state)
            && update.deadline <= self.shared.now
        {
            let failure = Failure::new("no_amf", "no AMF answered the eNB's configuration update");
            self.shared.end_update(id, Some((causes::NO_TRANSPORT, Some(TimeToWait::v5s), failure)));
            // They may yet take the update that the eNB has now given up.
            self.shared.update_latecomers(id);
        }
    }

    /// An AMF's update, status or overload changes what the eNB should know of us.
    pub(super) fn amf_changes(&mut self, enb: EnbId, amf: AmfId, change: impl FnOnce(&mut Serving)) {
        if let Some(AmfState::Up(serving)) = self.shared.amf(enb, amf).map(|amf| &mut amf.state) {
            change(serving);
            self.shared.tell_enb(enb);
        }
    }

    pub(crate) fn settings_changed(&mut self) {
        for id in self.shared.enbs.keys().copied().collect::<Vec<_>>() {
            match self.shared.enbs.get(&id).and_then(|enb| enb.claimed()) {
                Some(profile) if !self.shared.config.allows_enb(profile.id.id) => self.close_enb(id),
                _ => self.shared.tell_enb(id),
            }
        }
    }
}

impl Shared {
    fn update_amf(&mut self, id: EnbId, amf: AmfId, profile: &s1ap::Profile) {
        self.amf(id, amf).into_iter().for_each(|amf| amf.knows = Some(profile.clone()));
        self.send(Link::N2(id, amf), ngap::build::configuration_update(&self.config, profile));
    }

    /// An AMF that was in NG Setup during an update has missed it, and would page in the old tracking areas.
    pub(super) fn update_latecomers(&mut self, id: EnbId) {
        let Some(enb) = self.enbs.get(&id) else { return };
        let Setup::Done { profile, update: None, .. } = &enb.state else { return };
        let is_late = |amf: &AmfId| enb.amfs[usize::from(amf.0)].knows.as_ref() != Some(profile);
        let late: Vec<_> = enb.serving().map(|(amf, _)| amf).filter(is_late).collect();
        let profile = profile.clone();
        late.into_iter().for_each(|amf| self.update_amf(id, amf, &profile));
    }

    fn end_update(&mut self, id: EnbId, refusal: Option<(Cause, Option<TimeToWait>, Failure)>) {
        let Some(Setup::Done { profile, update, .. }) = self.enbs.get_mut(&id).map(|enb| &mut enb.state)
        else {
            return;
        };
        let Some(update) = update.take() else { return };
        let (answer, failure) = match refusal {
            Some((cause, wait, failure)) => (s1ap::build::configuration_failure(cause, wait), Some(failure)),
            None => {
                *profile = update.profile;
                (s1ap::build::configuration_acknowledge(), None)
            }
        };
        self.send(Link::S1(id), answer);
        if failure.is_none() {
            self.update_latecomers(id);
        }
        self.report("configuration_update", Some(id), None, update.since, failure);
    }

    /// The AMFs as one MME, if any is up. It is overloaded only when all of them are.
    pub(super) fn news_for(&self, id: EnbId) -> Option<Told> {
        let amfs = self.enbs.get(&id)?.serving().map(|(_, amf)| amf);
        let first = amfs.clone().next()?;
        Some(Told {
            name: self.config.mme_name.clone().or_else(|| printable(first.name.as_deref()?)),
            capacity: amfs.clone().map(|amf| amf.capacity).max()?,
            overload: first.overload.filter(|_| amfs.clone().all(|amf| amf.overload.is_some())),
        })
    }

    pub(super) fn tell_enb(&mut self, id: EnbId) {
        let Some(new) = self.news_for(id) else { return };
        let Some(Setup::Done { told, .. }) = self.enbs.get_mut(&id).map(|enb| &mut enb.state) else { return };
        let old = std::mem::replace(told, new.clone());
        if (&old.name, old.capacity) != (&new.name, new.capacity) {
            self.send(Link::S1(id), s1ap::build::configuration_update(new.name.as_deref(), new.capacity));
        }
        match new.overload {
            _ if new.overload == old.overload => {}
            Some(overload) => {
                self.send(Link::S1(id), s1ap::build::overload_start(overload.action, overload.reduction))
            }
            None => self.send(Link::S1(id), s1ap::build::overload_stop()),
        }
    }
}
