//! The parser of messages, and IPA.

use oxirush_security::milenage::Res;
use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::oap::message::Malformed;

#[test]
fn elements() {
    let result = Ok(Message::ChallengeResult(Res::new(&[1; 8])));
    for (digits, expected) in [
        ("04 7f01aa 30020001 2000 30020002", Ok(Message::RegisterRequest(id(2)))),
        ("0a 2108 0101010101010101", result.clone()),
        ("0a 2408 0101010101010101 2108 0202020202020202", result),
        ("0c 200e be029e415281f8a76406cf0c4b33", Ok(sync_request(1000))),
        ("05 02020102", Ok(Message::RegisterError(None))),
        ("", Err(Malformed::Empty)),
        ("04 30020001 7f", Err(Malformed::CutOff)),
        ("04 300200", Err(Malformed::CutOff)),
        ("04 30020001 300101", Err(Malformed::WrongLength(0x30))),
        ("04 30020000", Err(Malformed::ZeroId)),
        ("0a 2400 2108 0101010101010101", Err(Malformed::WrongLength(0x24))),
        ("0c 2001 00", Err(Malformed::Missing(0x25))),
    ] {
        assert_eq!(Message::parse(&octets(digits)), expected, "{digits}");
    }
}

#[test]
fn identities_are_exchanged_without_a_storm_of_acknowledgements() {
    let config = config("");
    let mut rig = Rig::new(&config);
    assert_eq!(rig.feed_hex("0001fe06 0001fe06"), "0001fe06");
    let identity = hex::encode(octets("000a fe 05 0007 08 302f302f3000 0001fe06"));
    assert_eq!(rig.feed_hex("0007 fe 04 0108 0108 017f"), identity);
}

#[test]
fn a_unit_name_is_kept_short_and_printable() {
    let config = config("");
    let mut rig = Rig::new(&config);
    rig.feed_hex("000d fe 05 0002 08 00 0006 01 411b0aff00");
    assert_eq!(rig.server.unit_name(), Some(r"A\x1b\n\xff"));
    rig.feed_hex(&format!("0103 fe 05 0100 01 {}", "41".repeat(255)));
    assert_eq!(rig.server.unit_name(), Some("A".repeat(64).as_str()));
}

/// Elements that are whole, with the identifiers and lengths that matter among them.
fn element() -> impl Strategy<Value = Vec<u8>> {
    let identifier = prop::sample::select(&[0x02, 0x20, 0x21, 0x23, 0x24, 0x25, 0x30, 0x7f][..]);
    let value = prop::sample::select(&[0, 1, 2, 8, 14, 16][..]).prop_flat_map(|length| vec(0..3u8, length));
    (identifier, value).prop_map(|(identifier, value)| [vec![identifier, value.len() as u8], value].concat())
}

fn any_frame() -> impl Strategy<Value = Vec<u8>> {
    let oap = (0..0x10u8, vec(element(), 0..6))
        .prop_map(|(kind, elements)| [vec![0xee, 6, kind], elements.concat()]);
    let ccm = (0..8u8, vec(0..9u8, 0..12)).prop_map(|(kind, data)| [vec![0xfe, kind], data]);
    let request = (1..4u8).prop_map(|client| [vec![0xee, 6, 4], vec![0x30, 2, 0, client]]);
    prop_oneof![oap, ccm, request].prop_map(|parts| {
        let frame = parts.concat();
        [&(frame.len() as u16 - 1).to_be_bytes(), &frame[..]].concat()
    })
}

#[test]
fn the_seeds_of_the_fuzzer_break_no_rule() {
    crate::fuzzing::oap_seeds().iter().for_each(|seed| crate::fuzzing::oap(seed));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn no_stream_breaks_either_end(frames in vec(any_frame(), 0..12), noise in vec(any::<u8>(), 0..40)) {
        frames.iter().for_each(|frame| crate::fuzzing::oap(&frame[4..]));
        crate::fuzzing::oap(&[frames.concat(), noise].concat());
    }

    #[test]
    fn the_last_element_counts_in_any_order(
        before in vec(element(), 0..6),
        rand: [u8; 16],
        autn: [u8; 16],
        swapped: bool,
    ) {
        let mut last = [[&[0x20, 16], &rand[..]].concat(), [&[0x23, 16], &autn[..]].concat()];
        last.rotate_left(swapped.into());
        let octets = [vec![0x08], before.concat(), last.concat(), vec![0x7f, 1, 0]].concat();
        let expected = Message::ChallengeRequest { rand: Rand::new(&rand), autn: Autn::new(&autn) };
        prop_assert_eq!(Message::parse(&octets), Ok(expected));
        prop_assert_eq!(Message::parse(&octets[..octets.len() - 1]), Err(Malformed::CutOff));
    }

    #[test]
    fn only_the_right_xres_registers(frames in vec(any_frame(), 0..12)) {
        let config = config("");
        let mut rig = Rig::new(&config);
        for frame in frames {
            rig.feed_hex(REGISTER_REQUEST);
            rig.feed(&frame);
            prop_assert!(rig.server.registered().is_none_or(|client| client == id(3)));
        }
    }
}
