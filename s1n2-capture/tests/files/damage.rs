//! A damaged file gives what it has, and says what is missing.

use crate::formats::gzip;
use crate::*;

#[test]
fn a_file_cut_off_anywhere_gives_its_start_and_a_warning() {
    let classic = read(&lab("5g-resync.pcap"));
    let Some(blocks) = wireshark("editcap", &[&"-Fpcapng", &lab("5g-resync.pcap"), &"-"]) else { return };
    let all = payloads(&classic);
    for whole in [&classic, &blocks, &gzip(&classic)] {
        // Records are of even length, so none ends at an odd place.
        let cuts = (301..whole.len() - 8).step_by(194).filter(|&cut| Reader::new(&whole[..cut]).is_ok());
        let mut most = 0;
        for cut in cuts {
            let (got, summary) = (payloads(&whole[..cut]), summary(&whole[..cut]));
            assert_eq!(got, all[..got.len()]);
            assert_eq!(summary.warnings, [format!("the file is cut off after frame {}", summary.frames)]);
            most = most.max(got.len());
        }
        assert!(most > all.len() / 2);
    }
}

#[test]
fn a_record_of_absurd_length_ends_the_file_without_being_loaded() {
    let mut capture = read(&lab("5g-resync.pcap"));
    capture.extend([0, 0, u32::MAX, u32::MAX].map(u32::to_le_bytes).concat());
    let summary = summary(&capture);
    assert_eq!(summary.ngap, 19);
    assert!(summary.warnings[0].contains("damaged after frame"), "{:?}", summary.warnings);
}

#[test]
fn what_is_no_capture_is_named() {
    let cases: [(&[u8], &str); 5] = [
        (b"", "empty"),
        (b"\xd4\xc3\xb2\xa1\x02", "shorter than a file header"),
        (b"\x28\xb5\x2f\xfd....", "zstd"),
        (b"\x1f\x8bnot really gzip", "gzip"),
        (b"imsi,ki,opc\n001010000000001,00,00\n", "not a pcap or pcapng capture"),
    ];
    for (octets, cause) in cases {
        let error = Reader::new(octets).err().unwrap().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_small_snap_length_and_a_strange_link_type_are_named() {
    let original = read(&lab("lte-eea0.pcap"));
    let snapped = summary(&file(1, frames(&original).iter().map(|frame| &frame[..frame.len().min(68)])));
    assert_eq!((snapped.s1ap, snapped.gtpu, snapped.undecoded), (0, 20, 0));
    assert!(snapped.warnings[0].contains("snap length"));
    assert!(summary(&file(105, frames(&original))).warnings[0].contains("link type 105"));
}
