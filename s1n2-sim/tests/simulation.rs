//! The deterministic simulation, for a quick fixed set of seeds.

use std::collections::BTreeSet;

use s1n2_sim::simulation::{run, trace};

#[test]
fn the_fixed_seeds_break_no_invariant_and_reach_the_main_procedures() {
    let (mut procedures, mut crashes) = (BTreeSet::new(), 0);
    for seed in 0..60 {
        let report = run(seed);
        assert_eq!(report.violation, None, "cargo run -p s1n2-sim --example simulate -- --trace {seed}");
        procedures.extend(report.procedures.into_keys());
        crashes += report.crashes;
    }
    for name in ["attach", "service_request", "paging", "detach"] {
        assert!(procedures.contains(name), "{name} is not among {procedures:?}");
    }
    assert!(crashes > 120, "only {crashes} crashes");
}

#[test]
fn a_seed_replays_exactly_with_or_without_its_trace() {
    let mut digests = BTreeSet::new();
    for seed in 1000..1004 {
        let (report, lines) = trace(seed);
        assert_eq!(run(seed), report);
        assert_eq!(trace(seed).1, lines);
        digests.insert(report.digest);
    }
    assert_eq!(digests.len(), 4);
}

#[test]
fn seeds_that_cross_rare_procedures_break_no_invariant() {
    const SECOND: u64 = 1 << 32;
    for (seed, what) in [
        (SECOND + 16_806, "a new PDN between two copies of Tracking Area Update Accept"),
        (SECOND + 14_741, "a new dedicated bearer between two such copies"),
        (SECOND + 19_228, "an eNB's new TAC while its second AMF is in NG Setup"),
        (102_574, "an AMF that takes an eNB's new TAC after the eNB was refused"),
        (SECOND + 24_187, "a path switch that fails after its old association has ended"),
        (SECOND + 16_635, "a PDN disconnect while the only other PDN is being set up"),
        (SECOND + 1058, "a Security Mode Command that a handover leaves behind"),
        (SECOND + 41_454, "two configuration updates of one eNB"),
        (SECOND + 50_469, "a PDN disconnect that names an identity which has been given anew"),
        (8357, "two answers to a repeated Security Mode Command"),
        (2452, "an attach on a secure connection, which crosses our Detach Request"),
        (102_201, "a Handover Request that arrives after its cancellation and a new key"),
        (31_770, "a Security Mode Command on a later connection than its challenge"),
        (18_090, "an old Service Request whose short MAC fits a later count"),
    ] {
        assert_eq!(run(seed).violation, None, "{what}");
    }
}
