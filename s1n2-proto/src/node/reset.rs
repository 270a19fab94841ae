//! Reset (TS 36.413 8.7.1, TS 38.413 8.7.4): connections end on both faces, and phones stay registered.

use std::collections::BTreeMap;

use crate::ids::{PhoneKey, RanUeId};
use crate::wire::causes::Cause;
use crate::wire::{ngap, s1ap};
use crate::{AmfId, EnbId, Gateway, Link};

/// The most connections that one S1AP Reset can list.
const LIST: usize = 256;

impl Gateway {
    /// It is acknowledged at once, whatever it names: some eNBs admit no phone until then.
    pub(super) fn enb_resets(&mut self, enb: EnbId, cause: Cause, only: Option<Vec<s1ap::Named>>) {
        for amf in (0..self.shared.config.amfs).map(AmfId) {
            let Some(link) = self.shared.amf(enb, amf).filter(|amf| amf.serving().is_some()) else {
                continue;
            };
            let (connections, names) = match &only {
                None => (BTreeMap::from_iter(link.connections.clone()), None),
                Some(only) => {
                    let (connections, names): (_, Vec<_>) =
                        only.iter().filter_map(|&named| self.n2_twin(enb, amf, named)).unzip();
                    (connections, Some(names))
                }
            };
            if names.as_ref().is_none_or(|names| !names.is_empty()) {
                self.shared.send(Link::N2(enb, amf), ngap::build::reset(&cause, names.as_deref()));
            }
            for (id, key) in connections {
                self.with_phone(key, |call| call.reset(enb, amf, id));
            }
        }
        self.drop_s1_connections(enb, only.as_deref());
        self.shared.send(Link::S1(enb), s1ap::build::reset_acknowledge(only.as_deref().unwrap_or_default()));
        self.shared.report("reset", Some(enb), None, self.shared.now, None);
    }

    pub(super) fn amf_resets(
        &mut self,
        enb: EnbId,
        amf: AmfId,
        cause: Cause,
        only: Option<Vec<ngap::Named>>,
    ) {
        self.shared
            .send(Link::N2(enb, amf), ngap::build::reset_acknowledge(only.as_deref().unwrap_or_default()));
        let connections: BTreeMap<_, _> = match &only {
            None => self
                .shared
                .amf(enb, amf)
                .map(|amf| BTreeMap::from_iter(amf.connections.clone()))
                .unwrap_or_default(),
            Some(only) => only.iter().filter_map(|&named| self.find_n2(enb, amf, named)).collect(),
        };
        let names = connections
            .values()
            .filter_map(|&key| self.phones.get(key)?.s1.as_ref())
            .filter(|s1| s1.enb == enb);
        let names: Vec<_> =
            names.map(|s1| s1ap::Named { mme: Some(s1.ids.mme), enb: Some(s1.ids.enb) }).collect();
        // With several AMFs the eNB keeps the phones of the others.
        let whole = only.is_none() && self.shared.config.amfs == 1;
        if whole {
            self.shared.send(Link::S1(enb), s1ap::build::reset(cause.clone(), None));
        }
        for names in names.chunks(LIST).filter(|_| !whole) {
            self.shared.send(Link::S1(enb), s1ap::build::reset(cause.clone(), Some(names)));
        }
        for (id, key) in connections {
            self.with_phone(key, |call| call.reset(enb, amf, id));
        }
        if whole {
            self.drop_s1_connections(enb, None);
        }
        self.shared.report("ng_reset", Some(enb), None, self.shared.now, None);
    }

    /// The N2 connection on this association of the phone that an S1 connection serves.
    fn n2_twin(
        &self,
        enb: EnbId,
        amf: AmfId,
        named: s1ap::Named,
    ) -> Option<((RanUeId, PhoneKey), ngap::Named)> {
        let (id, key) = self.find_s1(enb, named)?;
        let phone = self
            .phones
            .get(key)
            .filter(|phone| phone.s1.as_ref().is_some_and(|s1| (s1.enb, s1.ids.mme) == (enb, id)))?;
        let n2 = phone.core.n2.as_ref().filter(|n2| (n2.enb, n2.amf) == (enb, amf))?;
        Some(((n2.ran, key), ngap::Named { amf: n2.amf_id, ran: Some(n2.ran) }))
    }
}
