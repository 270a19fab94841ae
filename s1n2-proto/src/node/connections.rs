//! The names of S1 and N2 connections, from their first message to their last.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use crate::ids::{EnbUeId, MmeUeId, PhoneKey, RanUeId};
use crate::outbox::About;
use crate::shared::{Due, Shared};
use crate::wire::causes::Cause;
use crate::wire::s1ap;
use crate::{AmfId, Draw, EnbId, Gateway, Time};

/// How long the name of a released connection is kept for its Release Complete.
const CLOSING: Duration = Duration::from_secs(5);

/// An S1 connection that we have told its eNB to release. What still arrives on it is no error.
pub(crate) struct Closing {
    pub(super) enb: EnbId,
    pub(super) about: About,
    deadline: Time,
}

impl Shared {
    pub(crate) fn open_s1(&mut self, key: PhoneKey) -> MmeUeId {
        loop {
            let id = MmeUeId(self.random.draw(Draw::MmeUeId));
            if !self.index.s1.contains_key(&id) && !self.index.closing.contains_key(&id) {
                self.index.s1.insert(id, key);
                return id;
            }
        }
    }

    /// Notes the eNB's name for a connection.
    pub(crate) fn bind_s1(&mut self, enb: EnbId, theirs: EnbUeId, ours: MmeUeId) {
        self.enbs.get_mut(&enb).map(|enb| enb.connections.insert(theirs, ours));
    }

    pub(crate) fn unbind_s1(&mut self, enb: EnbId, theirs: EnbUeId, ours: MmeUeId) {
        if let Some(enb) = self.enbs.get_mut(&enb).filter(|enb| enb.connections.get(&theirs) == Some(&ours)) {
            enb.connections.remove(&theirs);
        }
    }

    /// Forgets a connection. With a cause, its eNB is told to release it.
    pub(crate) fn close_s1(
        &mut self,
        enb: EnbId,
        ours: MmeUeId,
        theirs: Option<EnbUeId>,
        about: About,
        cause: Option<Cause>,
    ) {
        self.index.s1.remove(&ours);
        if let Some(theirs) = theirs {
            self.unbind_s1(enb, theirs, ours);
        }
        let Some(cause) = cause.filter(|_| self.enbs.get(&enb).is_some_and(|enb| enb.profile().is_some()))
        else {
            return;
        };
        self.send_to_enb(enb, Some(ours), about, s1ap::build::release_command(ours, theirs, cause));
        if self.index.closing.len() < 2 * self.config.max_phones as usize {
            let deadline = self.now + CLOSING;
            self.index.closing.insert(ours, Closing { enb, about, deadline });
            self.reschedule(Due::Closing(ours), None, Some(deadline));
        }
    }

    pub(crate) fn closed(&mut self, id: MmeUeId) {
        if let Some(closing) = self.index.closing.remove(&id) {
            self.reschedule(Due::Closing(id), Some(closing.deadline), None);
        }
    }

    pub(crate) fn open_n2(&mut self, enb: EnbId, amf: AmfId, key: PhoneKey) -> Option<RanUeId> {
        self.amf(enb, amf)?.serving()?;
        loop {
            let id = RanUeId(self.random.draw(Draw::RanUeId));
            if let Entry::Vacant(entry) = self.amf(enb, amf)?.connections.entry(id) {
                entry.insert(key);
                return Some(id);
            }
        }
    }

    pub(crate) fn close_n2(&mut self, enb: EnbId, amf: AmfId, id: RanUeId) {
        self.amf(enb, amf).map(|amf| amf.connections.remove(&id));
    }
}

impl Gateway {
    /// The connection on this eNB that has either of these names.
    pub(super) fn find_s1(&self, enb: EnbId, named: s1ap::Named) -> Option<(MmeUeId, PhoneKey)> {
        let id = named.mme.or_else(|| self.shared.enbs.get(&enb)?.connections.get(&named.enb?).copied())?;
        let key = *self.shared.index.s1.get(&id)?;
        self.phones.get(key)?.role(enb, id, named.enb).map(|_| (id, key))
    }

    /// Forgets those of an eNB's connections, or all, that the eNB no longer has.
    pub(super) fn drop_s1_connections(&mut self, enb: EnbId, only: Option<&[s1ap::Named]>) {
        let all = self.shared.enbs.get(&enb).into_iter().flat_map(|enb| enb.connections.values());
        let all = || BTreeSet::from_iter(all).into_iter();
        let named = only.map_or_else(
            || all().map(|&id| s1ap::Named { mme: Some(id), enb: None }).collect(),
            <[_]>::to_vec,
        );
        for named in named {
            if let Some((id, key)) = self.find_s1(enb, named) {
                self.with_phone(key, |call| call.s1_dropped(enb, id, named.enb));
            }
        }
    }

    /// Forgets N2 connections that the AMF no longer has.
    pub(super) fn drop_n2_connections(
        &mut self,
        enb: EnbId,
        amf: AmfId,
        connections: HashMap<RanUeId, PhoneKey>,
    ) {
        for (id, key) in BTreeMap::from_iter(connections) {
            self.with_phone(key, |call| call.n2_dropped(enb, amf, id));
        }
    }
}
