//! Properties of the parser.

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

/// Mostly the types and lengths that matter.
fn any_objects() -> impl Strategy<Value = Objects> {
    let kind = prop_oneof![prop::sample::select(&[1u8, 4, 33, 95][..]), 200..=206u8, any::<u8>()];
    let length = prop::sample::select(&[0, 0, 1, 2, 4, 12, 16, 16, 253][..]);
    vec((kind, length.prop_flat_map(|length| vec(any::<u8>(), length))), 0..8)
}

fn any_code() -> impl Strategy<Value = Code> {
    prop::sample::select(&[Code::Request, Code::Accept, Code::Reject][..])
}

#[test]
fn the_seeds_of_the_fuzzer_break_no_rule() {
    crate::fuzzing::misauth_seeds().iter().for_each(|seed| crate::fuzzing::misauth(seed));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn what_is_written_is_read_back(
        code in any_code(),
        identifier: u8,
        written in any_objects(),
        padding in vec(any::<u8>(), 0..4),
    ) {
        let datagram = [signed(code, identifier, &written, "s"), padding].concat();
        let message = Message::parse(&datagram).unwrap();
        prop_assert_eq!((message.code, message.identifier, objects(&datagram)), (code, identifier, written));
        prop_assert!(message.is_signed_with(&secret("s")) && !message.is_signed_with(&secret("t")));
        prop_assert!((0..message.octets.len()).all(|cut| Message::parse(&datagram[..cut]).is_none()));
    }

    #[test]
    fn no_changed_bit_passes_for_signed(written in any_objects(), index: prop::sample::Index, bit in 0..8u8) {
        let mut datagram = signed(Code::Accept, 0, &written, "s");
        *index.get_mut(&mut datagram) ^= 1 << bit;
        prop_assert!(!Message::parse(&datagram).is_some_and(|message| message.is_signed_with(&secret("s"))));
        crate::fuzzing::misauth(&datagram);
    }

    #[test]
    fn no_objects_break_a_server_or_a_client(code in any_code(), more in any_objects(), noise in vec(any::<u8>(), 0..64)) {
        crate::fuzzing::misauth(&noise);
        crate::fuzzing::misauth(&signed(code, 0, &[objects(&octets(REQUEST)), more].concat(), "s"));
    }

    #[test]
    fn earlier_objects_do_not_change_an_accept(mut before in any_objects()) {
        before.retain(|(kind, _)| *kind != message::PROXY_REQUEST);
        let request = signed(Code::Request, 7, &[before, objects(&octets(REQUEST))].concat(), "br-secret");
        prop_assert_eq!(Rig::home("").reply_to(&request), octets(ACCEPT));
    }
}
