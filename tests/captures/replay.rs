//! `s1n2 replay`.

use s1n2_capture::{Item, Packet, Protocol, Reader, Writer};

use crate::*;

/// Replays a capture, which must show no difference, and returns the report.
fn clean(path: &Path) -> Value {
    let ran = s1n2(&[&"replay", &path, &"--json"]);
    let report = ran.json();
    assert_eq!(
        (ran.code, report["differences"].as_u64()),
        (Some(0), Some(0)),
        "{}: {report:#}",
        path.display()
    );
    report
}

fn attaches(report: &Value) -> u64 {
    assert_eq!(report["attaches_completed"], report["attaches_tried"], "{report:#}");
    report["attaches_completed"].as_u64().expect("a number")
}

fn a_recording() -> PathBuf {
    captures(&pcaps("gateway")).into_iter().next().expect("a recording of the gateway")
}

#[test]
fn every_recording_of_the_project_replays_without_a_difference() {
    let mut modes = std::collections::BTreeSet::new();
    for path in captures(&pcaps("")) {
        let report = clean(&path);
        let mode = report["mode"].as_str().unwrap().to_owned();
        assert_eq!(attaches(&report) > 0, mode != "core", "{}", path.display());
        assert_eq!(report["messages_compared"].as_u64() > Some(0), path.starts_with(pcaps("gateway")));
        modes.insert(mode);
    }
    assert_eq!(Vec::from_iter(modes), ["core", "equipment", "recording"]);
}

#[test]
fn the_equipment_of_every_public_s1_capture_would_work() {
    let Some(folder) = s1n2_testkit::shared("captures/public") else { return };
    let mut paths = captures(&folder);
    paths.retain(|path| path.file_name().unwrap().to_string_lossy().starts_with("s1-"));
    assert!(paths.len() >= 9);
    for path in paths {
        assert!(attaches(&clean(&path)) > 0, "{}", path.display());
    }
}

#[test]
fn an_altered_recording_fails_and_names_the_field() {
    // Initial Context Setup Request, and in it E-RAB 5 with QCI 9.
    const MESSAGE: [u8; 2] = [0, 9];
    const BEARER: [u8; 3] = [0x45, 0, 9];
    let (mut reader, mut writer) = (Reader::open(a_recording()).unwrap(), Writer::new(Vec::new()).unwrap());
    while let Some(item) = reader.read().unwrap() {
        match item {
            Item::Packet(packet) => {
                let mut bytes = packet.bytes.to_vec();
                let bearer = bytes.windows(3).position(|window| window == BEARER);
                if let Some(at) =
                    bearer.filter(|_| packet.protocol == Protocol::S1ap && bytes.starts_with(&MESSAGE))
                {
                    bytes[at + 2] = 8;
                }
                writer.packet(&Packet { bytes: &bytes, ..packet }).unwrap();
            }
            Item::Closed { time, from, to } => writer.closed(time, from, to).unwrap(),
            _ => {}
        }
    }
    let altered = temporary(writer.into_inner());
    let ran = s1n2(&[&"replay", &altered.path()]);
    assert_eq!(ran.code, Some(1));
    assert!(ran.stdout.contains("S1AP InitialContextSetupRequest (AttachAccept)"), "{}", ran.stdout);
    assert!(ran.stdout.contains("qCI: recorded 8, now 9"), "{}", ran.stdout);
}

#[test]
fn other_keys_and_other_settings_are_used() {
    let ran = s1n2(&[&"replay", &a_recording(), &"--subscribers", &other_sim().path()]);
    assert_eq!(ran.code, Some(1));
    assert!(ran.stderr.contains("SIMs are not the ones given"), "{}", ran.stderr);

    let config =
        temporary("plmn = '001-01'\n[s1]\naddress = '192.0.2.1'\nmme_code = 7\n[n2]\namfs = ['192.0.2.2']\n");
    let ran = s1n2(&[&"replay", &a_recording(), &"--config", &config.path()]);
    assert_eq!(ran.code, Some(1));
    assert!(ran.stdout.contains("S1SetupResponse") && ran.stdout.contains("servedMMECs"), "{}", ran.stdout);
}

#[test]
fn the_enb_of_a_recording_can_be_played_as_equipment() {
    let report = s1n2(&[&"replay", &a_recording(), &"--equipment", &"--json"]).json();
    assert_eq!((report["mode"].as_str(), report["differences"].as_u64()), (Some("equipment"), Some(0)));
    assert!(attaches(&report) > 0);
}

#[test]
fn a_capture_without_signalling_is_an_error_and_not_a_pass() {
    let empty = temporary(Writer::new(Vec::new()).unwrap().into_inner());
    let ran = s1n2(&[&"replay", &empty.path()]);
    assert_eq!(ran.code, Some(2));
    assert!(ran.stderr.contains("neither S1AP nor NGAP"), "{}", ran.stderr);
}
