//! What the replays in a simulated world share.

use s1n2_keys::Plmn;
use s1n2_proto::{Config, Event, RanIdentity};
use s1n2_sim::core::{self, AmfConfig};
use s1n2_sim::world::World;

/// The user's settings or the defaults for a PLMN, and a simulated core that suits them.
pub(super) fn settings(given: Option<&Config>, plmn: Plmn) -> (Config, core::Config) {
    let mut gateway = given.cloned().unwrap_or_else(|| Config::new(plmn));
    // The simulated core does not have the private half of the user's key.
    (gateway.home_key, gateway.persist) = (None, false);
    let mut core = core::Config::new(gateway.plmn, World::site(false, false).upf);
    core.amfs = (0..gateway.amfs).map(AmfConfig::numbered).collect();
    core.slices = gateway.slices.iter().chain(gateway.apn_slices.values()).copied().collect();
    core.eutra = gateway.ran_identity == RanIdentity::NgEnb;
    (gateway, core)
}

/// What the gateway has said of its failures since the last call, each once.
pub(super) fn take_reasons(world: &mut World) -> Vec<String> {
    let mut reasons = Vec::new();
    for (_, event) in world.events.replace(Vec::new()).unwrap_or_default() {
        if let Event::Procedure { failure: Some(failure), .. } | Event::Problem { failure, .. } = event
            && !reasons.contains(&failure.text)
        {
            reasons.push(failure.text);
        }
    }
    reasons
}
