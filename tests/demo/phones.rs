//! Phones attach and ping.

use crate::demo::Demo;

#[test]
fn a_thousand_phones_are_carried_in_native_xdp() {
    if !s1n2_testkit::root() {
        return;
    }
    let mut demo = Demo::new("--ues 1000 --pcap demo.pcap");
    let report = demo.json();
    let count = |key: &str| report[key].as_u64().unwrap();
    assert_eq!((count("ues"), count("attached")), (1000, 1000));
    assert!(count("pings_sent") >= 1000 && count("pings_answered") == count("pings_sent"), "{report}");
    assert_eq!(report["datapath"], "xdp-native");
    assert_eq!(count("xdp_packets") + count("socket_packets"), 2 * count("pings_sent"));
    assert!(count("xdp_packets") >= 99 * count("socket_packets"), "{report}");

    let Some(frames) = demo.dissect() else { return };
    assert_eq!(frames.count("COOKIE_ACK"), 2, "a handshake on each leg");
    assert!(frames.count("Attach complete") > 0 && frames.count("Registration complete") > 0);
    // Each request and each reply, on both legs.
    assert_eq!(frames.count("gtp:ip:icmp") as u64, 4 * count("pings_sent"));
}

#[test]
fn the_chart_shows_both_faces_also_when_ciphered() {
    for ciphering in 1..=3 {
        let (output, _) = Demo::new(&format!("--ciphering {ciphering}")).text();
        let output = output.to_lowercase().replace(' ', "");
        for text in
            ["attachrequest", "registrationrequest", "registrationaccept", "attachaccept", "1of1attached"]
        {
            assert!(output.contains(text), "no {text} in\n{output}");
        }
    }
}

#[test]
fn a_gateway_with_only_the_key_service_attaches_phones() {
    let report = Demo::new("--ues 20 --key-service").json();
    assert_eq!((&report["keys"], &report["attached"]), (&"service".into(), &20.into()));
}

#[test]
fn without_root_it_uses_sockets_and_says_so() {
    let mut demo = Demo::without_root("--ues 20 --json --pcap demo.pcap");
    let (output, remarks) = demo.text();
    assert!(remarks.contains("Not root") && remarks.contains("socket path"), "{remarks}");
    let report: serde_json::Value = serde_json::from_str(&output).unwrap();
    assert_eq!((&report["datapath"], &report["xdp_packets"]), (&"socket".into(), &0.into()));
    assert_eq!(report["socket_packets"], 2 * report["pings_answered"].as_u64().unwrap());
    assert!(demo.dissect().is_none_or(|frames| frames.count("Attach complete") == 20));
}

#[test]
fn mistakes_are_named() {
    let cases =
        [("--ues 0", "--ues"), ("--scenario pagin", "paging"), ("--pcap no/such/file", "no/such/file")];
    for (arguments, named) in cases {
        let output = Demo::new(arguments).command.output().unwrap();
        let remarks = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && remarks.contains(named), "{arguments}: {remarks}");
    }
}
