//! Which AMF a phone's connection goes to (TS 23.501 6.3.5).

use super::Serving;
use crate::ids::Guami;
use crate::shared::Shared;
use crate::{AmfId, Draw, EnbId};

impl Shared {
    /// The AMF that holds the phone's context; failing that one of its set, which may share the
    /// context; failing that any, which will make the phone register anew.
    pub(crate) fn select_amf(&mut self, enb: EnbId, known: Option<Guami>) -> Option<AmfId> {
        let enb = self.enbs.get(&enb)?;
        if let Some(known) = known {
            if let Some((id, _)) = enb.serving().find(|(_, amf)| amf.guamis.contains(&known)) {
                return Some(id);
            }
            // The right one may be among those that have not had their first chance to answer.
            if enb.amfs.iter().any(|amf| amf.pause.is_zero()) {
                return None;
            }
        }
        let in_set =
            |guami: &Guami| known.is_some_and(|known| (known.region, known.set) == (guami.region, guami.set));
        let rank = |amf: &Serving| {
            (!amf.guamis.is_empty(), amf.guamis.iter().any(in_set), amf.overload.is_none(), amf.capacity > 0)
        };
        let best = enb.serving().map(|(_, amf)| rank(amf)).max()?;
        let weights = enb
            .serving()
            .filter(|(_, amf)| rank(amf) == best)
            .map(|(id, amf)| (id, u32::from(amf.capacity.max(1))));
        let mut lot = match weights.clone().count() {
            1 => 0,
            _ => self.random.draw(Draw::Amf) % weights.clone().map(|(_, weight)| weight).sum::<u32>(),
        };
        for (id, weight) in weights {
            match lot.checked_sub(weight) {
                Some(rest) => lot = rest,
                None => return Some(id),
            }
        }
        None
    }
}
