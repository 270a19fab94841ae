//! Whole attaches on the kernel's SCTP, under user-mode Linux.

use std::time::Duration;

use s1n2_sctp::Transport;
use s1n2_sim::ran::Profile;
use s1n2_testbed::{Bed, Gateway, Network, Setup, Side};

use crate::demo::{Demo, S1N2};
use crate::uml::{self, Guest};

/// The gateway and its peers all on the guest's kernel.
#[test]
fn phones_attach_on_kernel_sctp() {
    if !uml::is_guest() {
        return Guest::boot().map_or((), Guest::finish);
    }
    let report = Demo::new("--ues 5").json();
    assert_eq!((&report["sctp"], &report["attached"]), (&"kernel".into(), &5.into()));
}

/// The gateway on the guest's kernel, and the peers in userspace on the host.
#[test]
fn userspace_peers_attach_through_a_gateway_on_kernel_sctp() {
    if uml::is_guest() {
        let network = Network::split("vec0", Side::Gateway).unwrap();
        let _gateway =
            Gateway::start(&network, Transport::Kernel, &Setup::for_phones(S1N2.into(), 5, 0)).unwrap();
        println!("the gateway is ready");
        // The host judges, and then ends the guest.
        return std::thread::sleep(Duration::from_secs(300));
    }
    let Some(guest) = Guest::boot() else { return };
    guest.wait_for("the gateway is ready");
    let mut bed = Bed::new(Network::split("tap0", Side::Peers).unwrap()).unwrap();
    let enb = bed.add_enb(0).unwrap();
    let mut profile = Profile::commercial();
    profile.radio_capability = 20_000;
    let phones = bed.add_phones(1..=5, profile, &[enb]);
    assert!(bed.attach(&phones).unwrap() && bed.ping(&phones).unwrap());
    assert_eq!(bed.peers.violations, [""; 0]);
}
