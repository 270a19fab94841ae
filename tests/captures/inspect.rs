//! `s1n2 inspect`.

use std::io::{BufWriter, Write};
use std::process::Stdio;
use std::time::Duration;

use s1n2_capture::{Item, Packet, Reader, Writer};

use crate::*;

#[test]
fn json_is_one_object_with_the_counts() {
    let ran = s1n2(&[&"inspect", &pcaps("lab/lte-eea2.pcap"), &"--json"]);
    let counts = ["s1ap", "ngap", "gtpu", "undecoded", "unreadable_nas"].map(|key| ran.json()[key].as_u64());
    assert_eq!((ran.code, counts, ran.stderr.as_str()), (Some(0), [43, 0, 20, 0, 0].map(Some), ""));
}

#[test]
fn the_chart_names_ciphered_messages_only_under_the_right_keys() {
    let capture = pcaps("lab/lte-eea2.pcap");
    let opened = s1n2(&[&"inspect", &capture, &"--imsi", &"001010000000001"]).stdout;
    assert!(
        opened.contains("InitialContextSetupRequest: AttachAccept") && !opened.contains("S1Setup"),
        "{opened}"
    );
    let closed = s1n2(&[&"inspect", &capture, &"--subscribers", &other_sim().path()]).stdout;
    assert!(!closed.contains("AttachAccept") && closed.contains("Unreadable NAS messages"), "{closed}");
}

#[test]
fn a_cut_off_file_gives_what_it_has_and_a_warning() {
    let cut = temporary(&std::fs::read(pcaps("lab/5g-nea0.pcap")).unwrap()[..3001]);
    let ran = s1n2(&[&"inspect", &cut.path(), &"--json"]);
    assert_eq!(ran.code, Some(0));
    assert!(ran.json()["ngap"].as_u64() > Some(5));
    assert!(ran.stderr.contains("warning") && ran.stderr.contains("cut off after frame"), "{}", ran.stderr);
}

#[test]
fn what_cannot_be_read_is_one_line_with_the_file_and_the_cause() {
    for (path, cause) in [
        (pcaps("absent.pcap"), "No such file"),
        (pcaps("lab"), "directory"),
        (pcaps("../Cargo.toml"), "not a pcap"),
    ] {
        let ran = s1n2(&[&"inspect", &path]);
        assert_eq!((ran.code, ran.stdout.as_str(), ran.stderr.lines().count()), (Some(1), "", 1));
        assert!(ran.stderr.contains(cause) && ran.stderr.contains(path.to_str().unwrap()), "{}", ran.stderr);
    }
}

#[test]
fn a_stream_far_larger_than_the_memory_used_is_read_to_its_end() {
    const PACKETS: u64 = 5000;
    let mut command = Command::new(env!("CARGO_BIN_EXE_s1n2"));
    let mut child = command
        .args(["inspect", "-", "--json"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut writer = Writer::new(BufWriter::new(child.stdin.take().unwrap())).unwrap();
    let mut reader = Reader::open(pcaps("lab/lte-eea0.pcap")).unwrap();
    let mut one = Writer::new(Vec::new()).unwrap();
    while let Some(item) = reader.read().unwrap() {
        match item {
            Item::Packet(packet) if packet.to.port() != 2152 => writer.packet(&packet).unwrap(),
            Item::Packet(packet) if one.get_mut().len() < 100 => {
                let bytes = &[packet.bytes, &[0; 60_000]].concat();
                one.packet(&Packet { time: Duration::ZERO, bytes, ..packet }).unwrap();
            }
            _ => {}
        }
    }
    let record = &one.into_inner()[24..];
    (0..PACKETS).for_each(|_| writer.get_mut().write_all(record).unwrap());

    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let peak_kb: u64 = peak.trim().trim_end_matches(" kB").parse().unwrap();
    drop(writer);
    let summary: Value = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!((summary["s1ap"].as_u64(), summary["gtpu"].as_u64()), (Some(43), Some(PACKETS)));
    assert!(peak_kb < 64 * 1024, "{peak_kb} kB for a stream of 300 MB");
}
