//! Both back ends against the same rules, and against each other.
#![expect(clippy::unwrap_used, reason = "helpers of tests")]

mod interworking;
mod pair;
mod puppet;
mod rules;
#[path = "../../../tests/demo/uml.rs"]
mod uml;
mod userspace;

use std::net::Ipv6Addr;

use s1n2_sctp::{Error, Event, Stack, Transport};

use crate::pair::{Pair, loopback};

#[tokio::test]
async fn udp_keeps_the_rules() {
    rules::all(Transport::Udp).await;
}

#[tokio::test]
async fn userspace_keeps_the_rules() {
    if s1n2_testkit::root() && puppet::raw_sctp_is_free() {
        rules::all(Transport::Userspace).await;
    }
}

#[tokio::test]
async fn kernel_keeps_the_rules() {
    if !uml::is_guest() {
        return uml::Guest::boot().map_or((), uml::Guest::finish);
    }
    assert_eq!(Stack::new(Transport::Auto).unwrap().transport(), Transport::Kernel);
    assert!(matches!(Stack::new(Transport::Userspace), Err(Error::KernelSctpInTheWay)));
    rules::all(Transport::Kernel).await;
    rules::a_stalled_peer_is_dropped_and_delays_no_other(Transport::Kernel).await;

    // Multi-homing: each end learns all addresses of the other.
    let addresses = [loopback(), loopback(), Ipv6Addr::LOCALHOST.into()];
    let mut pair = Pair::listening(Transport::Kernel, &addresses);
    pair.client.connect(&[loopback(), loopback()], &addresses[..2], pair.port).unwrap();
    assert!(matches!(pair.at_client().await, Event::Up { .. }));
    let associations = std::fs::read_to_string("/proc/net/sctp/assocs").unwrap();
    let lists_both = |line: &str| addresses[..2].iter().all(|address| line.contains(&address.to_string()));
    assert_eq!(associations.lines().filter(|line| lists_both(line)).count(), 2, "{associations}");
}
