//! A file must be drawn and replayed, or refused, without a panic.

use std::time::Duration;

use s1n2_capture::replay::{Options, replay};
use s1n2_capture::{Chart, Packet, Protocol, Reader, Sims, Writer, inspect};

/// An octet of a classic file's header that no reader uses. Replaying is slow, so only files that set it are replayed.
const REPLAY_FLAG: usize = 8;
/// About the first attach of a recording.
const SEED_LENGTH: usize = 6000;

/// Takes a file.
pub fn run(file: &[u8]) {
    let Ok(reader) = Reader::new(file) else { return };
    if file.get(REPLAY_FLAG) == Some(&1) {
        let _ = replay(reader, &Options::default()).map(|report| report.to_string());
    } else {
        let summary =
            inspect(reader, Chart::new(Sims::test()), Some(&mut std::io::sink())).expect("memory reads");
        assert!(summary.undecoded <= summary.s1ap + summary.ngap + summary.gtpu);
    }
}

/// The starts of the recordings, and small files with what those lack.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for mut file in crate::recordings() {
        file.truncate(SEED_LENGTH);
        seeds.push(file.clone());
        file[REPLAY_FLAG] = 1;
        seeds.push(file);
    }
    for (from, to) in [("192.0.2.1:5000", "192.0.2.2:36412"), ("[2001:db8::1]:5000", "[2001:db8::2]:36412")] {
        let (from, to) = (from.parse().expect("an address"), to.parse().expect("an address"));
        let packet =
            Packet { time: Duration::ZERO, from, to, protocol: Protocol::S1ap, stream: 1, bytes: &[0; 1410] };
        let mut writer = Writer::new(Vec::new()).expect("memory");
        writer.packet(&packet).and_then(|()| writer.closed(packet.time, from, to)).expect("memory");
        seeds.push(writer.into_inner());
    }
    seeds.push(blocks_of_ip_fragments());
    seeds
}

/// A pcapng file of raw IP, with a GTP-U Echo Request in two fragments.
fn blocks_of_ip_fragments() -> Vec<u8> {
    let block = |kind: u32, fields: &[u32], data: &[u8]| {
        let length = (12 + 4 * fields.len() + data.len()) as u32;
        let head = [kind, length].into_iter().chain(fields.iter().copied()).flat_map(u32::to_le_bytes);
        head.chain(data.iter().copied()).chain(length.to_le_bytes()).collect::<Vec<_>>()
    };
    let fragment = |[flags, offset]: [u8; 2], part: [u8; 8]| {
        let ip = [0x45, 0, 0, 28, 0, 1, flags, offset, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2];
        block(6, &[0, 0, 0, 28, 28], &[&ip[..], &part].concat())
    };
    [
        block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[]),
        // Its one option is the resolution of its times.
        block(1, &[101, 0, 1 << 16 | 9, 9, 0], &[]),
        fragment([0x20, 0], [0x08, 0x68, 0x08, 0x68, 0, 16, 0, 0]),
        fragment([0, 1], [0x30, 1, 0, 0, 0, 0, 0, 0]),
    ]
    .concat()
}
