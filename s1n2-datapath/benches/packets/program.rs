//! The program alone, under `BPF_PROG_TEST_RUN`, in CPU time of the calling thread.
//!
//! A test run hands each repeat the packet that the last one wrote. So every tunnel here leads to the
//! gateway's own address and to the TEID of another tunnel, and uplink and downlink take turns: the
//! container is added, stripped, added. One bearer is a ring of two tunnels. The 100,000 bearers are one
//! ring in random order, where each look-up must wait for the one before: the worst case for the caches.
//! After each run, the packet must have reached the right tunnel and the counters must have moved by as much.
//!
//! `memory_100k_ns` is what the machine takes for one load at random from a table of that size, with no
//! program around it: the least that 100,000 bearers can add.
//!
//! Filling the table also gives the time of a tunnel's write, and the resident memory with the maps.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use aya::programs::Xdp;
use nix::time::ClockId;
use s1n2_datapath::{Config, Datapath, Mode};
use s1n2_gtpu::{MAX_FLOWS, PORT, Packet, Teid, Tunnel};

use crate::support::{Namespace, Runner, XDP_TX, eventually, frame, mac, route};
use crate::{Figures, repeats, scramble};

const GATEWAY: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 18, 0, 1));
const MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
const PAYLOAD: [u8; 64] = [0x45; 64];

fn cpu_nanoseconds(work: impl FnOnce()) -> f64 {
    let now = || std::time::Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now().unwrap());
    let start = now();
    work();
    (now() - start).as_nanos() as f64
}

fn resident_octets() -> f64 {
    let status = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap();
    let kilobytes = status.split_whitespace().skip_while(|&word| word != "Rss:").nth(1).unwrap();
    kilobytes.parse::<f64>().unwrap() * 1024.0
}

/// The TEIDs of these bearers' tunnels, as the gateway allocates them, in a random order that alternates direction.
fn ring(bearers: std::ops::Range<u32>, capacity: u32) -> Vec<Teid> {
    let teid = |slot: u32| Teid(slot | (scramble(slot) | 1) << Teid::slot_bits(capacity));
    let shuffled = |direction: u32| {
        let mut slots: Vec<_> = bearers.clone().map(|bearer| 2 * bearer + direction).collect();
        slots.sort_by_key(|&slot| scramble(!slot));
        slots.into_iter().map(teid)
    };
    shuffled(0).zip(shuffled(1)).flat_map(<[Teid; 2]>::from).collect()
}

/// A table as large as the program's, in which each slot names the next of the ring.
fn bare_ring(ring: &[Teid], capacity: u32) -> Vec<[u64; 2]> {
    let mut table = vec![[0; 2]; capacity as usize];
    for (teid, next) in ring.iter().zip(ring.iter().cycle().skip(1)) {
        table[teid.slot(capacity) as usize][0] = next.slot(capacity).into();
    }
    table
}

fn packet_for(teid: Teid) -> Vec<u8> {
    let gateway = SocketAddr::new(GATEWAY, PORT);
    frame(MAC, gateway, gateway, &Packet::data(teid, None, &PAYLOAD).to_vec())
}

pub(crate) fn measure(quick: bool, floor: &Xdp, figures: &mut Figures) {
    // An even number of packets ends without a container, but not where it began.
    let (bearers, packets) = if quick { (1_000, 50_002) } else { (100_000, 1_000_002) };
    eprintln!("the program alone, with 1 and {bearers} bearers");
    let (namespace, beyond) = (Namespace::new(), Namespace::new());
    namespace.connect("wire", MAC, &beyond, [2, 0, 0, 0, 0, 2]);
    beyond.run("ip link set wire up\n ethtool -K wire gro on");
    namespace.run(&format!("ip address add {GATEWAY}/24 dev wire\n ip link set wire up"));

    let mut config = Config::new(vec![GATEWAY], vec![GATEWAY]);
    (config.mode, config.capacity) = (Some(Mode::Native), 2 * bearers + 2);
    let (one, many) = (ring(0..1, config.capacity), ring(1..bearers + 1, config.capacity));
    let mut tunnels: Vec<_> =
        [&one, &many].into_iter().flat_map(|ring| ring.iter().zip(ring.iter().cycle().skip(1))).collect();
    tunnels.sort_by_key(|(teid, _)| teid.slot(config.capacity));

    let table = bare_ring(&many, config.capacity);

    let before = resident_octets();
    let datapath = namespace.enter(|| Datapath::start(config).unwrap().0);
    // The sockets are bound. From here on the kernel takes the address for a neighbour's.
    namespace.run(&format!(
        "ip route del local {GATEWAY} table local\n ip neighbour replace {GATEWAY} lladdr {} dev wire",
        mac(MAC)
    ));
    let writing = cpu_nanoseconds(|| {
        for &(&teid, next) in &tunnels {
            let (from, route) = (GATEWAY, route(GATEWAY, next.0, 0));
            let tunnel = match teid.0 % 2 {
                0 => Tunnel::Uplink { from, also_from: None, route, qfi: 1 },
                _ => Tunnel::Downlink { from, default: route, flows: [None; MAX_FLOWS] },
            };
            datapath.set_tunnel(teid, &tunnel);
        }
    });
    figures.set("tunnel_write_ns", writing / tunnels.len() as f64);
    figures.set("user_plane_bytes_per_ue", (resident_octets() - before) / f64::from(bearers));

    let gateway = Runner::of(&namespace, "wire");
    let floor = gateway.with_program(floor.info().unwrap());
    let counted = || datapath.counters().forwarded.iter().map(|direction| direction.xdp.packets).sum::<u64>();
    let times: Vec<[f64; 4]> = namespace.enter(|| {
        eventually("the next hop is known", || gateway.run(&packet_for(one[0]), 1).verdict == XDP_TX);
        let time = |runner: &Runner, ring: &[Teid], steps: u32| {
            let (start, before) = (packet_for(ring[0]), counted());
            let mut outcome = None;
            let nanoseconds = cpu_nanoseconds(|| outcome = Some(runner.run(&start, packets)));
            let outcome = outcome.unwrap();
            assert_eq!((outcome.verdict, counted() - before), (XDP_TX, steps.into()));
            assert_eq!(outcome.frame[42..], packet_for(ring[steps as usize % ring.len()])[42..]);
            nanoseconds / f64::from(packets)
        };
        let walk = || {
            let end = || (0..packets).fold(2, |slot, _| table[slot][0] as usize);
            cpu_nanoseconds(|| assert!(std::hint::black_box(end()) >= 2)) / f64::from(packets)
        };
        repeats(quick, 10, || {
            [time(&floor, &one, 0), time(&gateway, &one, packets), time(&gateway, &many, packets), walk()]
        })
    });
    for (place, name) in
        ["floor_program_ns", "program_ns", "program_100k_ns", "memory_100k_ns"].into_iter().enumerate()
    {
        figures.median(name, times.iter().map(|times| times[place]));
    }
    figures.median("program_vs_floor", times.iter().map(|[floor, one, ..]| one / floor));
    figures.median("program_100k_vs_1", times.iter().map(|[_, one, many, _]| many / one));
}
