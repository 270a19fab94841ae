//! Building, parsing and rewriting agree with each other, and no datagram causes a panic.

use std::net::IpAddr;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use s1n2_gtpu::{Container, Endpoint, Malformed, Message, Packet, Refusal, Route, Teid, Tunnel, rewrite};

fn packet(payload: &[u8]) -> impl Strategy<Value = Packet<'_>> {
    let container =
        prop_oneof![(0..64u8).prop_map(Container::Uplink), (0..64u8).prop_map(Container::Downlink)];
    (any::<(u8, u32, Option<u16>)>(), prop::option::of(container)).prop_map(
        move |((message, teid, sequence), container)| Packet {
            message: Message(message),
            teid: Teid(teid),
            sequence,
            container,
            payload,
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn what_is_built_parses_back_and_no_part_of_it_does(packet in packet(b"payload")) {
        let octets = packet.to_vec();
        prop_assert_eq!(Packet::parse(&octets), Ok(packet));
        for length in 0..octets.len() {
            prop_assert_eq!(Packet::parse(&octets[..length]), Err(Malformed::Truncated));
        }
    }

    #[test]
    fn an_error_indication_names_its_tunnel_end(address: IpAddr, teid: u32) {
        let unknown = Endpoint { address, teid: Teid(teid) };
        prop_assert_eq!(Packet::parse(&s1n2_gtpu::error_indication(unknown)).unwrap().unknown_endpoint(), Some(unknown));
    }

    #[test]
    fn any_chain_of_extensions_is_refused_or_leaves_the_payload_whole(
        flags in 0x30..0x38u8,
        body in prop::collection::vec(prop::sample::select(&[0, 0, 1, 1, 2, 0x40, 0x85, 0xbb, 0xc0][..]), 0..40),
    ) {
        let (enb, upf) = (IpAddr::from([192, 0, 2, 1]), IpAddr::from([192, 0, 2, 2]));
        let route = Route { to: Endpoint { address: upf, teid: Teid(7) }, dscp: 0 };
        let tunnel = Tunnel::Uplink { from: enb, also_from: None, route, qfi: 9 };
        let datagram = [&[flags, 0xff, 0, body.len() as u8, 0, 0, 0, 1], &body[..]].concat();
        match (Packet::parse(&datagram), rewrite(&tunnel, enb, &datagram)) {
            (Ok(packet), Ok(forward)) => {
                prop_assert_eq!(forward.to_vec(), Packet::data(Teid(7), Some(Container::Uplink(9)), packet.payload).to_vec());
                prop_assert_eq!(rewrite(&tunnel, upf, &datagram), Err(Refusal::WrongSource));
            }
            (Ok(packet), Err(Refusal::NotData)) => prop_assert!(packet.payload.is_empty()),
            (Ok(_), Err(Refusal::UnknownExtension)) => prop_assert!(body.contains(&0xbb)),
            (parsed, refused) => prop_assert_eq!(parsed.err().map(Refusal::Malformed), refused.err()),
        }
    }
}
