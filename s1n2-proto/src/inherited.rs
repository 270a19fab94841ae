//! Tunnels that an earlier process left in the user plane.
//!
//! They forward for as long as the peers hold their ends. No signalling connection survived, so
//! nothing else would ever remove them.

use std::net::IpAddr;
use std::time::Duration;

use s1n2_gtpu::{Teid, Tunnel};

use crate::shared::Due;
use crate::{Gateway, Output, Time};

/// By now any eNB has noticed that its association is gone, and released its phones.
const GRACE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Inherited {
    /// Each with the address of its eNB.
    tunnels: Vec<(Teid, IpAddr)>,
    deadline: Option<Time>,
}

impl Gateway {
    pub(crate) fn inherit(&mut self, teid: Teid, tunnel: &Tunnel) {
        if !self.shared.adopt_teid(teid) {
            return self.shared.out.push(Output::RemoveTunnel(teid));
        }
        let enb = match *tunnel {
            Tunnel::Uplink { from, .. } | Tunnel::Relay { from, .. } => from,
            Tunnel::Downlink { default, .. } => default.to.address,
        };
        self.inherited.tunnels.push((teid, enb));
        self.keep_inherited_until(Some(self.shared.now + GRACE));
    }

    /// Removes those of one eNB, which has started afresh, or all.
    pub(crate) fn release_inherited(&mut self, of: Option<IpAddr>) {
        for (teid, _) in self.inherited.tunnels.extract_if(.., |(_, enb)| of.is_none_or(|of| of == *enb)) {
            self.shared.free_teid(teid);
        }
        if self.inherited.tunnels.is_empty() {
            self.inherited.tunnels = Vec::new();
            self.keep_inherited_until(None);
        }
    }

    fn keep_inherited_until(&mut self, deadline: Option<Time>) {
        let old = std::mem::replace(&mut self.inherited.deadline, deadline);
        self.shared.reschedule(Due::Inherited, old, deadline);
    }
}
