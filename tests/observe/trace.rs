//! `s1n2 trace`, as Wireshark reads it with no setting changed.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use s1n2_sim::ran;
use s1n2_testbed::Network;

use crate::rig::{Rig, Running, refusal, succeed};
use crate::status::FIRST;

/// Traces while each of two phones attaches anew and pings once.
fn record(rig: &mut Rig, options: &[&str]) -> PathBuf {
    for phone in rig.phones.clone() {
        rig.tell(ran::Command::Detach { phone, switch_off: false });
    }
    rig.until("the detaches", |rig| rig.metric("s1n2_phones", "") == 0);
    let file = rig.config.with_file_name("trace.pcap");
    let mut command = rig.command(&["trace", "--pcap", file.to_str().unwrap()]);
    let mut trace = Running(command.args(options).stderr(Stdio::piped()).spawn().unwrap());
    let mut remarks = BufReader::new(trace.0.stderr.take().unwrap()).lines();
    assert!(remarks.next().unwrap().unwrap().starts_with("Recording"));
    assert!(refusal(&mut rig.command(&["trace", "--pcap", "-"])).contains("another trace is running"));

    let attaches = rig.succeeded("attach");
    assert!(rig.bed.attach(&rig.phones).unwrap());
    rig.until("the attaches", |rig| rig.succeeded("attach") == attaches + 2);
    let forwarded = rig.metric("s1n2_forwarded_packets_total", "");
    assert!(rig.bed.ping(&rig.phones).unwrap());
    rig.until("the counters", |rig| rig.metric("s1n2_forwarded_packets_total", "") == forwarded + 4);
    assert!(trace.stop());
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    file
}

/// The summary of each packet, none of which may be malformed.
fn dissect(tshark: &Path, file: &Path) -> String {
    let fields = ["-T", "fields", "-e", "_ws.col.Info", "-e", "_ws.malformed"];
    let lines = succeed(Command::new(tshark).args(["-n", "-r"]).arg(file).args(fields));
    assert!(!lines.contains("alformed"), "{lines}");
    lines
}

fn counts<const N: usize>(lines: &str, words: [&str; N]) -> [usize; N] {
    words.map(|words| lines.matches(words).count())
}

#[test]
fn records_both_faces_as_sent_or_deciphered_and_what_xdp_forwards() {
    let Some(tshark) = s1n2_testkit::tool("tshark").filter(|_| s1n2_testkit::root()) else { return };
    let mut rig = Rig::on(Network::isolated().unwrap(), 2, |_| {});
    rig.until("XDP to forward", |rig| {
        assert!(rig.bed.ping(&rig.phones).unwrap());
        rig.metric("s1n2_forwarded_packets_total", r#"direction="downlink",path="xdp""#) > 0
    });
    let by_sockets = rig.metric("s1n2_forwarded_packets_total", "socket");
    let words = [
        "S1SetupRequest",
        "NGSetupResponse",
        "Attach request",
        "Attach accept",
        "Registration accept",
        "Echo (ping)",
    ];

    let lines = dissect(&tshark, &record(&mut rig, &[]));
    assert_eq!(counts(&lines, words), [1, 1, 2, 0, 0, 8], "{lines}");

    let lines = dissect(&tshark, &record(&mut rig, &["--decipher", "--imsi", FIRST]));
    assert_eq!(counts(&lines, words), [1, 1, 1, 1, 1, 4], "{lines}");
    assert_eq!(rig.metric("s1n2_forwarded_packets_total", "socket"), by_sockets);
}
