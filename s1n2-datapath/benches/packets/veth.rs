//! Packets over a veth, in CPU time of the gateway.
//!
//! Each contender has its own veth pair. Its end is polled by a kernel thread, which shares one core with the
//! contender's own threads; the time of all of these counts. The sender, the polling of its end and the
//! receiver are on another core and do not count. The sender writes bursts of one flow to a packet socket,
//! and every packet must come back to a UDP socket with exactly the right octets. A ratio covers both
//! directions. Payloads have 64 octets, or 1,400 where the name says so.
//!
//! A gateway that is faster than the sender falls asleep after every few packets, and waking costs it more
//! than they do. The figures named `moderated` take that out, as a NIC's interrupt moderation does: both
//! ends poll on a timer. They are nearer to what a busy core can carry.
//!
//! The delay is the time that one packet takes there and back on an idle wire. What a gateway adds is
//! the difference from the empty program at the same percentile.

use std::time::Instant;

use aya::programs::Xdp;
use s1n2_gtpu::Direction::{self, Downlink, Uplink};

use crate::gateways::{Gateway, Kind};
use crate::wire::Core;
use crate::{Figures, percentile, repeats};

/// A veth's queue holds 256.
const BURST: u32 = 240;

/// Each of these is the cost of the last in costs of the first.
const RATIOS: [(&str, Kind, Kind); 5] = [
    ("xdp_vs_floor", Kind::Xdp, Kind::Floor),
    ("xdp_vs_socket_relay", Kind::Xdp, Kind::Relay),
    ("xdp_vs_nftables", Kind::Xdp, Kind::Nftables),
    ("xdp_cost_100k_vs_1", Kind::Xdp, Kind::XdpMany),
    ("socket_path_vs_socket_relay", Kind::SocketPath, Kind::Relay),
];

struct Round {
    suffix: &'static str,
    payload: usize,
    moderation_ns: u32,
    seconds: u64,
}

const ROUNDS: [Round; 3] = [
    Round { suffix: "_moderated", payload: 64, moderation_ns: 200_000, seconds: 9 },
    Round { suffix: "_1400", payload: 1400, moderation_ns: 0, seconds: 8 },
    Round { suffix: "", payload: 64, moderation_ns: 0, seconds: 18 },
];

pub(crate) fn measure(quick: bool, floor: &mut Xdp, figures: &mut Figures) {
    let gateways = Kind::ALL.map(|kind| Gateway::start(kind, floor, if quick { 100 } else { 100_000 }));
    let send = || {
        Core::Sender.pin(0);
        for round in &ROUNDS {
            eprintln!(
                "over a veth, with payloads of {} octets and {} ns of moderation",
                round.payload, round.moderation_ns
            );
            throughput(quick, &gateways, round, figures);
        }
        delay(quick, &gateways, figures);
    };
    std::thread::scope(|scope| scope.spawn(send).join()).unwrap();
    for kind in [Kind::Xdp, Kind::XdpMany] {
        let forwarded = gateways[kind as usize].datapath.as_ref().unwrap().counters().forwarded;
        assert!(
            forwarded.iter().all(|direction| direction.socket.packets == 0),
            "XDP did not forward all: {forwarded:?}"
        );
    }
}

/// The nanoseconds of one packet.
fn cost(gateway: &Gateway, direction: Direction, payload: usize, bursts: u32) -> f64 {
    let burst = |_| gateway.burst(direction, BURST, payload);
    let measured: Vec<_> = (0..bursts).map(burst).collect();
    // It warms the caches, which another contender has just used.
    gateway.wire.exchange(&burst(0));
    let before = gateway.wire.gateway_time();
    measured.iter().for_each(|burst| gateway.wire.exchange(burst));
    (gateway.wire.gateway_time() - before) as f64 / f64::from(bursts * BURST)
}

fn throughput(quick: bool, gateways: &[Gateway; 6], round: &Round, figures: &mut Figures) {
    let (directions, suffix, bursts) = ([Uplink, Downlink], round.suffix, if quick { 1 } else { 8 });
    gateways.iter().for_each(|gateway| gateway.wire.moderate(round.moderation_ns));
    // By repeat, direction and contender.
    let costs = repeats(quick, round.seconds, || {
        directions.map(|direction| {
            gateways.each_ref().map(|gateway| cost(gateway, direction, round.payload, bursts))
        })
    });
    for kind in Kind::ALL {
        for (place, direction) in directions.into_iter().enumerate() {
            let name = format!("{}_{}_ns{suffix}", kind.name(), direction.name());
            figures.median(&name, costs.iter().map(|costs| costs[place][kind as usize]));
        }
    }
    for (name, first, last) in RATIOS {
        let both = |[up, down]: &[[f64; 6]; 2], kind: Kind| up[kind as usize] + down[kind as usize];
        figures.median(
            &format!("{name}{suffix}"),
            costs.iter().map(|costs| both(costs, last) / both(costs, first)),
        );
    }
}

fn delay(quick: bool, gateways: &[Gateway; 6], figures: &mut Figures) {
    let round_trip = |kind: Kind| {
        let gateway = &gateways[kind as usize];
        let (packet, start) = (gateway.burst(Uplink, 1, 64), Instant::now());
        gateway.wire.exchange(&packet);
        start.elapsed().as_secs_f64() * 1e6
    };
    let delays = repeats(quick, 3, || [Kind::Floor, Kind::Xdp, Kind::SocketPath].map(round_trip));
    for percent in [50, 99] {
        let [floor, xdp, socket_path] =
            [0, 1, 2].map(|place| percentile(delays.iter().map(|delays| delays[place]), percent));
        figures.set(&format!("floor_delay_p{percent}_us"), floor);
        figures.set(&format!("xdp_added_delay_p{percent}_us"), xdp - floor);
        figures.set(&format!("socket_path_added_delay_p{percent}_us"), socket_path - floor);
    }
}
