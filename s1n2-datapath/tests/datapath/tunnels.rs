//! Changing tunnels under XDP, and watching them.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};

use s1n2_datapath::{Mode, Sample, Traffic};
use s1n2_gtpu::{Container, PORT, Packet, Teid};

use crate::network::*;
use crate::packets::{dissect, sent_by};
use crate::support::{Runner, XDP_PASS, eventually, route};

const TEID: Teid = Teid(0x4400_0001);

#[test]
fn a_replacement_is_never_seen_half_done() {
    let Some(network) = Network::new() else { return };
    let datapath = network.start(config(Some(Mode::Native)));
    let (one, other) = (route(ENB.v4(), 0x1111_1111, 1), route(OTHER_ENB.v6(), 0x2222_2222, 2));
    let tunnels = [downlink(UPF.v4(), one, &[]), downlink(UPF.v4(), one, &[(5, other)])];
    let runner = Runner::of(&network.gateway, "n3");
    let frame = sent_by(UPF.v4(), &Packet::data(TEID, Some(Container::Downlink(5)), b"packet").to_vec());
    // A second tunnel keeps both next hops known.
    datapath.set_tunnel(Teid(2), &tunnels[1]);
    for tunnel in &tunnels {
        datapath.set_tunnel(TEID, tunnel);
        eventually("the next hop is known", || {
            network.gateway.enter(|| runner.run(&frame, 1)).verdict != XDP_PASS
        });
    }

    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            tunnels.iter().cycle().take(10_000).for_each(|tunnel| datapath.set_tunnel(TEID, tunnel));
            done.store(true, Ordering::Relaxed);
        });
        network.gateway.enter(|| {
            while !done.load(Ordering::Relaxed) {
                let (to, got) = dissect(&runner.run(&frame, 1).frame);
                assert!(
                    [one, other].contains(&route(to.ip(), got.packet().teid.0, got.dscp)),
                    "{to} got {got:?}"
                );
            }
        });
    });
}

#[test]
fn a_removed_or_displaced_tunnel_forwards_nothing() {
    let Some(network) = Network::new() else { return };
    let mut config = config(Some(Mode::Native));
    config.capacity = 16;
    let datapath = network.start(config);
    let (enb, upf) = (network.peer(ENB.v4()), network.peer(UPF.v4()));
    let (tunnel, same_slot) = (uplink(ENB.v4(), UPF.v4(), 7), Teid(TEID.0 + 16));
    let refuses = |teid| {
        enb.send(&data(teid, b"late"));
        assert_eq!(enb.receive().packet().unknown_endpoint().map(|unknown| unknown.teid), Some(teid));
    };
    datapath.set_tunnel(TEID, &tunnel);
    datapath.set_tunnel(same_slot, &tunnel);
    datapath.remove_tunnel(TEID);
    assert_eq!(datapath.tunnels(), [(same_slot, tunnel)]);
    warm_up(&datapath, same_slot, &enb, &upf);
    refuses(TEID);
    datapath.remove_tunnel(same_slot);
    refuses(same_slot);
    assert_eq!((datapath.counters().tunnels, datapath.traffic(same_slot)), (0, None));

    datapath.set_tunnel(same_slot, &tunnel);
    assert_eq!(datapath.traffic(same_slot), Some(Traffic::default()));
}

#[test]
fn the_sockets_carry_what_xdp_has_no_room_for_until_it_has() {
    let Some(network) = Network::new() else { return };
    let mut config = config(Some(Mode::Native));
    config.capacity = 4096;
    let datapath = network.start(config);
    let (enb, upf) = (network.peer(ENB.v4()), network.peer(UPF.v4()));
    let tunnel = downlink(UPF.v4(), route(ENB.v4(), 1, 0), &[(5, route(ENB.v4(), 2, 46))]);
    (1..=1025).for_each(|teid| datapath.set_tunnel(Teid(teid), &tunnel));
    warm_up(&datapath, Teid(1024), &upf, &enb);
    let in_xdp = || {
        let before = forwarded(&datapath).0;
        upf.send(&data(Teid(1025), b"packet"));
        assert_eq!(enb.receive().packet().payload, b"packet");
        forwarded(&datapath).0 > before
    };
    assert!(!in_xdp());
    datapath.remove_tunnel(Teid(1));
    eventually("the room is used again", || {
        datapath.set_tunnel(Teid(1025), &tunnel);
        in_xdp()
    });
}

#[test]
fn samples_and_counters_show_what_either_path_forwards() {
    for mode in [Mode::Native, Mode::Socket] {
        let Some(network) = Network::new() else { return };
        let datapath = network.start(config(Some(mode)));
        let (enb, upf) = (network.peer(ENB.v4()), network.peer(UPF.v6()));
        datapath.set_tunnel(TEID, &uplink(ENB.v4(), UPF.v6(), 7));
        if mode == Mode::Native {
            warm_up(&datapath, TEID, &enb, &upf);
        }
        let (sent, before) = (data(TEID, b"ten octets"), datapath.traffic(TEID).unwrap());
        let pass = || {
            enb.send(&sent);
            upf.receive().datagram
        };
        let received = pass();
        assert_eq!(datapath.samples(), []);

        datapath.set_sampling(4);
        (0..8).for_each(|_| drop(pass()));
        let at = |address| SocketAddr::new(address, PORT);
        let pair = [
            Sample {
                teid: TEID,
                outbound: false,
                source: at(ENB.v4()),
                destination: enb.gateway,
                datagram: sent.clone(),
            },
            Sample {
                teid: TEID,
                outbound: true,
                source: upf.gateway,
                destination: at(UPF.v6()),
                datagram: received,
            },
        ];
        assert_eq!(datapath.samples(), [pair.clone(), pair].concat(), "{mode}");
        datapath.set_sampling(0);
        (0..4).for_each(|_| drop(pass()));
        assert_eq!(datapath.samples(), []);

        let (traffic, total) =
            (before + Traffic { packets: 13, bytes: 130 }, datapath.counters().forwarded[0]);
        assert_eq!((datapath.traffic(TEID), total.xdp + total.socket), (Some(traffic), traffic));
    }
}
