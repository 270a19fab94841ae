//! A datagram must parse to what it is built from, and keep its payload through every kind of tunnel.

use std::net::IpAddr;

use s1n2_capture::Protocol;
use s1n2_gtpu::{Container, Endpoint, MAX_FLOWS, Message, Packet, Route, Teid, Tunnel, rewrite};

fn route(teid: u32) -> Route {
    Route { to: Endpoint { address: [192, 0, 2, 2].into(), teid: Teid(teid) }, dscp: 0 }
}

/// Takes a UDP payload.
pub fn run(datagram: &[u8]) {
    let from = IpAddr::from([192, 0, 2, 1]);
    let mut flows = [None; MAX_FLOWS];
    flows[3] = Some((5, route(4)));
    let uplink = Tunnel::Uplink { from, also_from: None, route: route(1), qfi: 9 };
    let downlink = Tunnel::Downlink { from, default: route(2), flows };
    let relay = Tunnel::Relay { from, route: route(3) };

    let parsed = Packet::parse(datagram);
    if let Ok(packet) = parsed {
        packet.unknown_endpoint();
        assert_eq!(Packet::parse(&packet.to_vec()), parsed);
    }
    for tunnel in [uplink, downlink, relay] {
        assert!(rewrite(&tunnel, [192, 0, 2, 9].into(), datagram).is_err(), "a stranger's packet passes");
        let Ok(forward) = rewrite(&tunnel, from, datagram) else { continue };
        let octets = forward.to_vec();
        let came = parsed.expect("only what parses is forwarded");
        let left = Packet::parse(&octets).expect("what is forwarded parses");
        assert_eq!(
            (left.message, left.teid, left.payload),
            (came.message, forward.route.to.teid, came.payload)
        );
        match tunnel {
            Tunnel::Uplink { .. } if came.message == Message::DATA => {
                assert_eq!(left.container, Some(Container::Uplink(9)))
            }
            Tunnel::Downlink { .. } => {
                let dedicated = came.container.is_some_and(|container| container.qfi() == 5);
                assert_eq!((left.container, left.teid), (None, Teid(if dedicated { 4 } else { 2 })));
            }
            Tunnel::Uplink { .. } | Tunnel::Relay { .. } => {}
        }
    }
}

/// Recorded packets, and one of each signalling message.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = crate::recorded(Protocol::Gtpu);
    seeds.truncate(200);
    seeds.extend([
        s1n2_gtpu::echo_request(1),
        s1n2_gtpu::echo_response(1),
        s1n2_gtpu::error_indication(route(1).to),
        s1n2_gtpu::end_marker(Teid(1)),
        s1n2_gtpu::supported_extensions(),
    ]);
    seeds
}
