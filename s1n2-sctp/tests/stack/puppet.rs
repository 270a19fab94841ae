//! A peer whose every packet the test controls.

use std::net::{IpAddr, SocketAddr};

use dcsctp::api::{self, DcSctpSocket, Options, SocketEvent};
use socket2::{Domain, Protocol, Socket, Type};
use tokio::net::UdpSocket;

use crate::pair::soon;

/// Whether the host's kernel leaves SCTP packets to userspace.
pub(crate) fn raw_sctp_is_free() -> bool {
    let free = !std::path::Path::new("/proc/net/sctp").exists();
    if !free {
        s1n2_testkit::skip("it needs a kernel whose SCTP is not loaded");
    }
    free
}

pub(crate) struct Puppet {
    socket: UdpSocket,
    /// Octets of IP header before each received packet.
    header: usize,
    port: u16,
}

impl Puppet {
    pub(crate) async fn udp(peer: SocketAddr) -> Self {
        let socket = UdpSocket::bind((peer.ip(), 0)).await.unwrap();
        socket.connect(peer).await.unwrap();
        Self { socket, header: 0, port: peer.port() }
    }

    pub(crate) fn raw(local: IpAddr, peer: SocketAddr) -> Self {
        let socket = Socket::new(Domain::IPV4, Type::RAW.nonblocking(), Some(Protocol::SCTP)).unwrap();
        socket.bind(&SocketAddr::new(local, 0).into()).unwrap();
        socket.connect(&SocketAddr::new(peer.ip(), 0).into()).unwrap();
        Self { socket: UdpSocket::from_std(socket.into()).unwrap(), header: 20, port: peer.port() }
    }

    /// A new SCTP end on port 5000 that has sent nothing yet, and offers two streams.
    pub(crate) fn end(&self) -> api::Socket {
        let options =
            Options { remote_port: self.port, announced_maximum_incoming_streams: 2, ..Options::default() };
        let mut end = api::Socket::new("", &options);
        end.connect();
        end
    }

    pub(crate) async fn send(&self, packet: &[u8]) {
        self.socket.send(packet).await.unwrap();
    }

    pub(crate) async fn receive(&self) -> Vec<u8> {
        let mut buffer = vec![0; 2000];
        loop {
            let length = soon(self.socket.recv(&mut buffer)).await.unwrap();
            let packet = &buffer[self.header..length];
            // Heartbeats may come at any time, and other ports are not the puppet's.
            if packet[2..4] == 5000u16.to_be_bytes() && packet[12] != 4 {
                return packet.to_vec();
            }
        }
    }

    /// Sends the INIT, and returns the COOKIE ECHO unsent.
    pub(crate) async fn half_open(&self, end: &mut api::Socket) -> Vec<u8> {
        self.send(&next_packet(end)).await;
        end.handle_input(&self.receive().await);
        next_packet(end)
    }

    /// Opens an association, and returns it with its COOKIE ECHO.
    pub(crate) async fn open(&self) -> (api::Socket, Vec<u8>) {
        let mut end = self.end();
        let echo = self.half_open(&mut end).await;
        self.send(&echo).await;
        end.handle_input(&self.receive().await);
        assert_eq!(end.state(), api::SocketState::Connected);
        (end, echo)
    }
}

pub(crate) fn next_packet(end: &mut api::Socket) -> Vec<u8> {
    loop {
        if let SocketEvent::SendPacket(packet) = end.poll_event().unwrap() {
            return packet;
        }
    }
}

/// The packet that carries `text`.
pub(crate) fn data(end: &mut api::Socket, text: &str) -> Vec<u8> {
    end.send(api::Message::new(api::StreamId(0), api::PpId(0), text.into()), &Default::default()).unwrap();
    next_packet(end)
}

pub(crate) fn with_checksum(mut packet: Vec<u8>) -> Vec<u8> {
    packet[8..12].fill(0);
    let checksum = crc32c::crc32c(&packet).to_le_bytes();
    packet[8..12].copy_from_slice(&checksum);
    packet
}
