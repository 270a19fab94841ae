//! TCP from a phone to a server, over real veths with their offloads on.
#![allow(unsafe_code)] // Opening a TUN device.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{IpAddr, Shutdown, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::Arc;

use s1n2_datapath::Mode;
use s1n2_gtpu::{Container, Message, Packet, Teid};

use crate::network::*;
use crate::support::{Namespace, PATIENCE, route};

const UP: Teid = Teid(0x2200_0001);
const DOWN: Teid = Teid(0x2200_0002);

/// A tunnel's end: a TUN device whose packets go to the gateway, and which gets those that come from it.
fn terminate(namespace: &Namespace, address: &str, peer: Peer, teid: Teid, container: Option<Container>) {
    let device = namespace.enter(|| File::options().read(true).write(true).open("/dev/net/tun").unwrap());
    let mut request = [0u8; size_of::<libc::ifreq>()];
    request[..3].copy_from_slice(b"tun");
    request[16..18].copy_from_slice(&((libc::IFF_TUN | libc::IFF_NO_PI) as u16).to_ne_bytes());
    // SAFETY: the request is an `ifreq`.
    assert_eq!(unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETIFF, &mut request) }, 0);
    namespace.run(&format!("ip address add {address}/24 dev tun\n ip link set tun mtu 1400 up"));

    // Each ends when the device is deleted, or when the gateway has long been silent.
    let ends = Arc::new((device, peer));
    let outward = Arc::clone(&ends);
    std::thread::spawn(move || {
        let mut packet = [0; 1500];
        while let Ok(length) = (&outward.0).read(&mut packet) {
            outward.1.send(&Packet::data(teid, container, &packet[..length]).to_vec());
        }
    });
    std::thread::spawn(move || {
        while let Some(received) = ends.1.next() {
            if received.packet().message == Message::DATA {
                let _ = (&ends.0).write(received.packet().payload);
            }
        }
    });
}

/// Sends a megabyte to a server and back, and returns how many packets XDP and the sockets forwarded.
fn transfer(network: &Network, mode: Mode, enb: IpAddr, upf: IpAddr) -> (u64, u64) {
    let datapath = network.start(config(Some(mode)));
    datapath.set_tunnel(UP, &uplink(enb, upf, 1));
    datapath.set_tunnel(DOWN, &downlink(upf, route(enb, 2, 0), &[]));
    let (phone, server) = (Namespace::new(), Namespace::new());
    terminate(&phone, "198.19.0.2", network.peer(enb), UP, None);
    terminate(&server, "198.19.0.1", network.peer(upf), DOWN, Some(Container::Downlink(1)));

    let listener = server.enter(|| TcpListener::bind("198.19.0.1:80").unwrap());
    let client =
        phone.enter(|| TcpStream::connect_timeout(&listener.local_addr().unwrap(), PATIENCE).unwrap());
    let (accepted, _) = listener.accept().unwrap();
    let sent: Vec<u8> = (0..1u32 << 18).flat_map(u32::to_be_bytes).collect();
    for (mut from, mut to) in [(&client, &accepted), (&accepted, &client)] {
        let (mut received, sent) = (Vec::new(), &sent);
        from.set_write_timeout(Some(PATIENCE)).and(to.set_read_timeout(Some(PATIENCE))).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(move || from.write_all(sent).and_then(|()| from.shutdown(Shutdown::Write)).unwrap());
            to.read_to_end(&mut received).unwrap();
        });
        assert!(received == *sent);
    }
    phone.run("ip link del tun");
    server.run("ip link del tun");
    forwarded(&datapath)
}

fn assert_in_xdp((xdp, socket): (u64, u64)) {
    // A slow thread may learn of the next hop late.
    assert!(xdp > socket, "XDP forwarded {xdp} packets and the sockets {socket}");
}

#[test]
fn native_on_two_interfaces() {
    let Some(network) = Network::new() else { return };
    assert_in_xdp(transfer(&network, Mode::Native, ENB.v4(), UPF.v4()));
}

#[test]
fn native_on_one_interface_with_ipv6_to_the_core() {
    let Some(network) = Network::one_armed() else { return };
    assert_in_xdp(transfer(&network, Mode::Native, ENB.v4(), UPF.v6()));
}

#[test]
fn generic_with_offload_on_one_side() {
    let Some(network) = Network::new() else { return };
    network.ran.run("ethtool -K s1 tx off");
    let (xdp, socket) = transfer(&network, Mode::Generic, ENB.v6(), UPF.v4());
    assert!(xdp > 0 && socket > 0, "XDP forwarded {xdp} packets and the sockets {socket}");
}

#[test]
fn sockets() {
    let Some(network) = Network::new() else { return };
    assert_eq!(transfer(&network, Mode::Socket, ENB.v4(), UPF.v6()).0, 0);
}
