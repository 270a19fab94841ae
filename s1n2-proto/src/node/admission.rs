//! How many attaches are let in.

use std::time::Duration;

use crate::{EnbId, Failure, Gateway};

/// Each second's worth of attaches may come at once.
const BURST: Duration = Duration::from_secs(1);

/// So many unfinished attaches are allowed to any eNB.
const FEW: usize = 64;

impl Gateway {
    /// Each eNB is sure of an equal share of the rate, so that one cannot starve another, and may
    /// use whatever the others leave. `known` says that the attach would replace a context.
    pub(super) fn admit_attach(&mut self, id: EnbId, known: bool) -> Result<(), Failure> {
        let gw = &mut self.shared;
        let (now, most) = (gw.now, gw.config.max_phones as usize);
        if self.phones.len() >= if known { 2 * most } else { most } {
            return Err(Failure::new("phone_limit", format!("the limit of {most} phones is reached")));
        }
        // Attaches that are never finished must not let one eNB fill the table.
        if self.phones.attaching_at(id) >= FEW.max(most.div_ceil(gw.enbs.len().max(1))) {
            return Err(Failure::new("phone_limit", "this eNB has its share of unfinished attaches"));
        }
        let cost = BURST / gw.config.attach_rate;
        let own_cost = cost * gw.enbs.len() as u32;
        let all = gw.admitted_until.max(now) + cost;
        match gw.enbs.get_mut(&id) {
            Some(enb) if enb.admitted_until.max(now) + own_cost <= now + BURST.max(own_cost) => {
                enb.admitted_until = enb.admitted_until.max(now) + own_cost;
            }
            _ if all <= now + BURST => {}
            _ => {
                return Err(Failure::new(
                    "attach_rate",
                    format!("more than {} attaches a second", gw.config.attach_rate),
                ));
            }
        }
        gw.admitted_until = all.min(now + 2 * BURST);
        Ok(())
    }
}
