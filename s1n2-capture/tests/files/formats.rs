//! Every kind of file and link gives the same PDUs.

use std::io::Write;

use flate2::write::GzEncoder;

use crate::*;

#[test]
fn counts_are_those_of_the_public_captures_table() {
    let Some(folder) = s1n2_testkit::shared("captures/public") else { return };
    let table = String::from_utf8(read(&folder.join("README.md"))).unwrap();
    let rows: Vec<_> = table.lines().filter(|line| line.starts_with("| `")).collect();
    assert!(rows.len() >= 16);
    for row in rows {
        let cells: Vec<_> = row.split('|').map(|cell| cell.trim().trim_matches('`')).collect();
        let expected = [6, 7, 8].map(|column| cells[column].parse::<u64>().unwrap());
        let summary = summary(&read(&folder.join(cells[1])));
        assert_eq!((counts(&summary), summary.undecoded), (expected, 0), "{}", cells[1]);
        assert_eq!(summary.warnings, [""; 0], "{}", cells[1]);
    }
}

/// Wireshark's own writer joins them, with an interface for each link type.
#[test]
fn counts_are_tsharks_for_all_captures_in_one_pcapng_file() {
    let Some(public) = s1n2_testkit::shared("captures/public") else { return };
    let files = [public, lab("")].into_iter().flat_map(|folder| folder.read_dir().unwrap());
    let mut files: Vec<_> = files.map(|entry| entry.unwrap().path()).collect();
    files.retain(|path| path.extension().is_some_and(|extension| extension == "pcap"));
    files.sort();
    let joined = tempfile::NamedTempFile::new().unwrap();
    let path = joined.path();
    let mut arguments: Vec<&dyn AsRef<OsStr>> = vec![&"-a", &"-Fpcapng", &"-w", &path];
    arguments.extend(files.iter().map(|file| file as &dyn AsRef<OsStr>));
    let Some(expected) = wireshark("mergecap", &arguments).and_then(|_| tshark_counts(path)) else { return };
    assert!(expected.iter().all(|&count| count > 300));
    assert_eq!(counts(&summary(&read(path))), expected);
}

#[test]
fn every_file_format_of_wireshark_draws_the_same_chart() {
    let path = lab("lte-eea2.pcap");
    let expected = draw(&read(&path), Chart::new(Sims::test()));
    for format in ["pcapng", "nsecpcap", "modpcap"] {
        let Some(converted) = wireshark("editcap", &[&"-F", &format, &path, &"-"]) else { return };
        assert_eq!(draw(&converted, Chart::new(Sims::test())), expected, "{format}");
    }
}

#[test]
fn a_big_endian_file_reads_the_same() {
    let little = read(&lab("lte-eea0.pcap"));
    let mut big = [0xa1b2_c3d4_u32, 2 << 16 | 4, 0, 0, 65_535, 1].map(u32::to_be_bytes).concat();
    for frame in frames(&little) {
        big.extend([0, 0, frame.len() as u32, frame.len() as u32].map(u32::to_be_bytes).concat());
        big.extend(frame);
    }
    assert_eq!(payloads(&big), payloads(&little));
}

pub(crate) fn gzip(octets: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(octets).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn gzip_reads_the_same_in_one_member_or_several() {
    let plain = read(&lab("5g-nea0.pcap"));
    assert_eq!(payloads(&gzip(&plain)), payloads(&plain));
    assert_eq!(payloads(&[gzip(&plain[..10]), gzip(&plain[10..])].concat()), payloads(&plain));
}

#[test]
fn every_link_type_reads_the_same() {
    let original = read(&lab("lte-eea0.pcap"));
    let expected = payloads(&original);
    let headers: [(u16, &str); 7] = [
        (1, "020000000001020000000002810000640800"),
        (1, "02000000000102000000000288a800c8810000640800"),
        (113, "00000001000602000000000200000800"),
        (113, "0000000100060200000000020000810000640800"),
        (276, "0800000000000002000100060200000000020000"),
        (101, ""),
        (0, "02000000"),
    ];
    for (link_type, header) in headers {
        let header = hex::decode(header).unwrap();
        let capture = file(link_type, frames(&original).iter().map(|frame| [&header, &frame[14..]].concat()));
        assert_eq!(payloads(&capture), expected, "{link_type} {header:02x?}");
    }
}
