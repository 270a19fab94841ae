//! What the writer makes, tshark reads without complaint.

use std::net::{IpAddr, SocketAddr};

use oxirush_s1ap::build_s1ap;
use oxirush_s1ap::s1ap::*;
use s1n2_capture::{Packet, Writer};

use crate::*;

/// The PDUs of real peers and one of 20 KB, written anew between addresses of either family.
fn rewritten(address: impl Fn(SocketAddr) -> SocketAddr) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).unwrap();
    for name in ["lte-s1-handover.pcap", "5g-nea0.pcap"] {
        let mut reader = Reader::open(lab(name)).unwrap();
        while let Some(item) = reader.read().unwrap() {
            if let Item::Packet(packet) = item {
                writer
                    .packet(&Packet { from: address(packet.from), to: address(packet.to), ..packet })
                    .unwrap();
            }
        }
    }
    let big = build_s1ap!(
        InitiatingMessage,
        DownlinkS1cdma2000tunnelling,
        DownlinkS1cdma2000tunnelling,
        MME_UE_S1AP_ID(1u32),
        eNB_UE_S1AP_ID(1u32),
        cdma2000RATType(Cdma2000RATType::hRPD),
        cdma2000PDU(vec![7; 20_000]),
    );
    let [from, to] = ["192.0.2.1:36412", "192.0.2.2:5000"].map(|text| address(text.parse().unwrap()));
    let (time, bytes) = (Default::default(), &big.unwrap().encode().unwrap());
    writer.packet(&Packet { time, from, to, protocol: Protocol::S1ap, stream: 3, bytes }).unwrap();
    writer.closed(time, from, to).unwrap();
    writer.into_inner()
}

#[test]
fn tshark_finds_every_pdu_and_every_checksum_right() {
    let in_v6 = |address: SocketAddr| match address.ip() {
        IpAddr::V4(v4) => {
            (IpAddr::from((0x2001_0db8 << 96 | u128::from(v4.to_bits())).to_be_bytes()), address.port())
                .into()
        }
        IpAddr::V6(_) => address,
    };
    let (v4, v6) = (rewritten(|address| address), rewritten(in_v6));
    assert_eq!(payloads(&v4), payloads(&v6));
    assert!(frames(&v6).iter().all(|frame| frame.len() <= 1514));
    let both = [&v4, &v6[24..]].concat();
    let summary = summary(&both);
    assert_eq!((counts(&summary), summary.undecoded), ([2 * 33, 2 * 40, 2 * 36], 0));

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &both).unwrap();
    let Some(found) = tshark_counts(file.path()) else { return };
    assert_eq!(found, counts(&summary));
    let bad = "_ws.malformed or ip.checksum.status == 0 or (udp and not udp.checksum.status == 1) \
        or (sctp and not sctp.checksum.status == 1) or sctp.retransmission";
    let checks = ["-oip.check_checksum:TRUE", "-oudp.check_checksum:TRUE", "-osctp.checksum:CRC 32c"];
    let output = wireshark("tshark", &[&"-r", &file.path(), &checks[0], &checks[1], &checks[2], &"-Y", &bad]);
    assert_eq!(String::from_utf8(output.unwrap()).unwrap(), "");
}
