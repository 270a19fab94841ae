//! Fragments, retransmissions and second paths.

use std::net::SocketAddr;
use std::time::Duration;

use etherparse::{IpFragOffset, IpNumber, Ipv4Header, Ipv6FragmentHeader, Ipv6Header};
use s1n2_capture::{Packet, Writer};

use crate::*;

const ENB: &str = "192.0.2.1:5000";
const MME: &str = "192.0.2.2:36412";

type Pdus = Vec<(Protocol, Vec<u8>)>;

/// A PDU of five SCTP fragments between two of one, and their frames.
fn fragmented() -> (Pdus, Vec<Vec<u8>>) {
    let pdus = [30, 6000, 40]
        .map(|length| (Protocol::S1ap, (0..length).map(|it| (it % 251) as u8).collect::<Vec<_>>()));
    let (from, to): (SocketAddr, _) = (ENB.parse().unwrap(), MME.parse().unwrap());
    let mut writer = Writer::new(Vec::new()).unwrap();
    for (protocol, bytes) in &pdus {
        writer
            .packet(&Packet { time: Duration::ZERO, from, to, protocol: *protocol, stream: 1, bytes })
            .unwrap();
    }
    (pdus.to_vec(), frames(&writer.into_inner()).into_iter().map(Vec::from).collect())
}

#[test]
fn sctp_fragments_join_in_any_order_and_only_once() {
    let (pdus, frames) = fragmented();
    for order in
        [&[0, 1, 2, 3, 4, 5, 6][..], &[0, 5, 4, 3, 2, 1, 6], &[0, 1, 2, 4, 5, 0, 2, 3, 3, 1, 2, 4, 5, 6, 6]]
    {
        let capture = file(1, order.iter().map(|&index| &frames[index]));
        assert_eq!(payloads(&capture), pdus, "{order:?}");
        assert_eq!(summary(&capture).warnings, [""; 0]);
    }
}

#[test]
fn a_lost_sctp_fragment_costs_only_its_message() {
    let (pdus, mut frames) = fragmented();
    frames.remove(3);
    let capture = file(1, frames);
    assert_eq!(payloads(&capture), [pdus[0].clone(), pdus[2].clone()]);
    assert_eq!(summary(&capture).warnings, ["SCTP fragments belong to no whole message: 4 skipped"]);
}

#[test]
fn a_retransmission_on_a_second_path_counts_once() {
    let (pdus, mut frames) = fragmented();
    let on_second_path = |mut frame: Vec<u8>| {
        (frame[28], frame[32]) = (3, 3);
        frame
    };
    frames[3] = on_second_path(frames[3].clone());
    frames.push(on_second_path(frames[0].clone()));
    assert_eq!(payloads(&file(1, frames)), pdus);
}

#[test]
fn sequence_numbers_wrap_and_bundled_chunks_each_count() {
    let (_, frames) = fragmented();
    let (sctp_header, chunk) = frames[0][34..].split_at(12);
    let packet = |tsns: &[u32]| {
        let chunks = tsns.iter().flat_map(|tsn| [&chunk[..4], &tsn.to_be_bytes(), &chunk[8..]].concat());
        let sctp: Vec<u8> = sctp_header.iter().copied().chain(chunks).collect();
        let ip =
            Ipv4Header::new(sctp.len() as u16, 64, IpNumber::SCTP, [192, 0, 2, 1], [192, 0, 2, 2]).unwrap();
        [&ip.to_bytes()[..], &sctp].concat()
    };
    let capture =
        file(101, [packet(&[u32::MAX - 1, u32::MAX]), packet(&[u32::MAX, 0, 1]), packet(&[u32::MAX - 1, 1])]);
    assert_eq!(payloads(&capture).len(), 4);
}

#[test]
fn ip_fragments_of_both_versions_join_in_reverse_order() {
    let (pdus, frames) = fragmented();
    let v4 = |id: usize, offset, more, part: &[u8]| {
        let mut ip =
            Ipv4Header::new(part.len() as u16, 64, IpNumber::SCTP, [192, 0, 2, 1], [192, 0, 2, 2]).unwrap();
        (ip.identification, ip.fragment_offset, ip.more_fragments) = (id as u16, offset, more);
        [&ip.to_bytes()[..], part].concat()
    };
    let v6 = |id: usize, offset, more, part: &[u8]| {
        let (payload_length, next_header) = (part.len() as u16 + 8, IpNumber::IPV6_FRAGMENTATION_HEADER);
        let ip = Ipv6Header {
            payload_length,
            next_header,
            source: [1; 16],
            destination: [2; 16],
            ..Default::default()
        };
        [
            &ip.to_bytes()[..],
            &Ipv6FragmentHeader::new(IpNumber::SCTP, offset, more, id as u32).to_bytes(),
            part,
        ]
        .concat()
    };
    for version in [&v4 as &dyn Fn(usize, IpFragOffset, bool, &[u8]) -> Vec<u8>, &v6] {
        let mut packets = Vec::new();
        for (id, frame) in frames.iter().enumerate() {
            let parts: Vec<_> = frame[34..].chunks(400).collect();
            for (index, part) in parts.iter().enumerate().rev() {
                let offset = IpFragOffset::try_new(index as u16 * 50).unwrap();
                packets.push(version(id, offset, index + 1 < parts.len(), part));
            }
        }
        assert_eq!(payloads(&file(101, &packets)), pdus);
        packets.remove(2);
        assert!(
            summary(&file(101, &packets)).warnings[0].starts_with("fragmented IP packets lack a part: 1")
        );
    }
}
