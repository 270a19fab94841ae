//! A phone's whole life, over real SCTP and XDP.

use crate::demo::Demo;

#[test]
fn every_scenario_passes_and_nothing_is_malformed() {
    if !s1n2_testkit::root() {
        return;
    }
    let mut demo = Demo::new("--scenario all --pcap demo.pcap");
    let report = demo.json();
    let outcomes = report["scenarios"].as_array().unwrap().iter();
    let passed: Vec<_> =
        outcomes.filter(|outcome| outcome["passed"] == true).map(|outcome| &outcome["name"]).collect();
    assert_eq!(passed, s1n2_sim::scenario::all().map(|scenario| scenario.name).collect::<Vec<_>>());
    assert_eq!(report["datapath"], "xdp-native");

    let Some(frames) = demo.dissect() else { return };
    for message in [
        "Paging",
        "Tracking area update accept",
        "HandoverNotify",
        "PathSwitchRequest",
        "NGReset",
        "ipv6:sctp",
    ] {
        assert!(frames.count(message) > 0, "no {message} in the capture");
    }
}

#[test]
fn one_scenario_prints_its_chart() {
    let (output, _) = Demo::new("--scenario paging").text();
    assert!(output.matches("Paging").count() >= 2 && output.contains("1 of 1 passed"), "{output}");
}
