//! Packets over a veth, in CPU time of the gateway.
//!
//! Each contender has its own veth pair. Its end is polled by a kernel thread, which shares one core with the
//! contender's own threads; the time of all of these counts. The sender, the polling of its end and the
//! receiver are on another core and do not count. The sender writes bursts to a packet socket, one packet
//! for each of 240 bearers, and every packet must come back to a UDP socket with exactly the right octets.
//! A ratio covers both directions; without a suffix, it is for payloads of 64 octets.
//!
//! The delay is the time that one packet takes there and back on an idle wire. What a gateway adds is
//! the difference from the empty program at the same percentile.

use std::time::Instant;

use aya::programs::Xdp;
use s1n2_gtpu::Direction::{Downlink, Uplink};

use crate::gateways::{BEARERS, Gateway, Kind};
use crate::wire::Core;
use crate::{Figures, percentile};

const RATIOS: [(Kind, Kind); 4] = [
    (Kind::Xdp, Kind::Floor),
    (Kind::Xdp, Kind::Relay),
    (Kind::Xdp, Kind::Nftables),
    (Kind::SocketPath, Kind::Relay),
];

pub(crate) fn measure(quick: bool, floor: &mut Xdp, figures: &mut Figures) {
    let gateways = Kind::ALL.map(|kind| Gateway::start(kind, floor));
    let send = || {
        Core::Sender.pin(0);
        for (length, suffix, repeats) in [(64, "", 101), (1400, "_1400", 41)] {
            eprintln!("over a veth, with payloads of {length} octets");
            let (repeats, bursts) = if quick { (1, 1) } else { (repeats, 16) };
            throughput(&gateways, length, suffix, (repeats, bursts), figures);
        }
        eprintln!("delay");
        delay(&gateways, if quick { 20 } else { 5000 }, figures);
    };
    std::thread::scope(|scope| scope.spawn(send).join()).unwrap();
    let forwarded = gateways[Kind::Xdp as usize].datapath.as_ref().unwrap().counters().forwarded;
    assert!(
        forwarded.iter().all(|direction| direction.socket.packets == 0),
        "XDP did not forward all: {forwarded:?}"
    );
}

fn throughput(
    gateways: &[Gateway; 5],
    length: usize,
    suffix: &str,
    (repeats, bursts): (usize, u32),
    figures: &mut Figures,
) {
    let directions = [Uplink, Downlink];
    let traffic =
        gateways.each_ref().map(|gateway| directions.map(|direction| gateway.burst(direction, length)));
    let cost = |kind: Kind, direction: usize| {
        let (wire, (frames, expected)) = (&gateways[kind as usize].wire, &traffic[kind as usize][direction]);
        // It warms the caches, which another contender has just used.
        wire.exchange(frames, expected);
        let before = wire.gateway_time();
        (0..bursts).for_each(|_| wire.exchange(frames, expected));
        (wire.gateway_time() - before) as f64 / f64::from(bursts * BEARERS)
    };
    // By repeat, direction and contender.
    let costs: Vec<_> =
        (0..repeats).map(|_| [0, 1].map(|direction| Kind::ALL.map(|kind| cost(kind, direction)))).collect();
    for kind in Kind::ALL {
        for (place, direction) in directions.into_iter().enumerate() {
            let name = format!("{}_{}_ns{suffix}", kind.name(), direction.name());
            figures.median(&name, costs.iter().map(|costs| costs[place][kind as usize]));
        }
    }
    for (ours, theirs) in RATIOS {
        let both = |[up, down]: &[[f64; 5]; 2], kind: Kind| up[kind as usize] + down[kind as usize];
        let name = format!("{}_vs_{}{suffix}", ours.name(), theirs.name());
        figures.median(&name, costs.iter().map(|costs| both(costs, theirs) / both(costs, ours)));
    }
}

fn delay(gateways: &[Gateway; 5], packets: usize, figures: &mut Figures) {
    let traffic = gateways.each_ref().map(|gateway| gateway.burst(Uplink, 64));
    let round_trip = |kind: Kind| {
        let ((frames, expected), start) = (&traffic[kind as usize], Instant::now());
        gateways[kind as usize].wire.exchange(&frames[..1], &expected[..1]);
        start.elapsed().as_secs_f64() * 1e6
    };
    let kinds = [Kind::Floor, Kind::Xdp, Kind::SocketPath];
    let delays: Vec<_> = (0..packets).map(|_| kinds.map(round_trip)).collect();
    for percent in [50, 99] {
        let [floor, xdp, socket_path] =
            [0, 1, 2].map(|place| percentile(delays.iter().map(|delays| delays[place]), percent));
        figures.set(&format!("floor_delay_p{percent}_us"), floor);
        figures.set(&format!("xdp_added_delay_p{percent}_us"), xdp - floor);
        figures.set(&format!("socket_path_added_delay_p{percent}_us"), socket_path - floor);
    }
}
