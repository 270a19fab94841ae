//! Records the simulated world as a capture on both links would.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use s1n2_capture::{Packet, Protocol, Writer};
use s1n2_sim::scenario::Scenario;
use s1n2_sim::world::{Fate, Hop, World};

/// A packet, with its octets apart so that a test can change them.
#[derive(Clone)]
pub(crate) struct Taken {
    pub(crate) head: Packet<'static>,
    pub(crate) bytes: Vec<u8>,
    pub(crate) from_gateway: bool,
}

impl Taken {
    pub(crate) fn packet(&self) -> Packet<'_> {
        Packet { bytes: &self.bytes, ..self.head }
    }
}

pub(crate) fn record(scenario: &Scenario, ciphering: u8) -> Vec<Taken> {
    let settings = scenario.settings(ciphering);
    let site = World::site(settings.s1_ipv6, settings.n2_ipv6);
    let mut world = World::with_peers(settings.gateway, scenario.peers(&site, ciphering)).expect("settings");
    let (s1, n2) = (World::gateway_address(false, site.enbs[0]), World::gateway_address(true, site.upf));
    let taken = Rc::new(RefCell::new(Vec::new()));
    let record = Rc::clone(&taken);
    world.set_hook(move |time, message| {
        let (protocol, gateway, peer, from_gateway): (_, SocketAddr, SocketAddr, _) = match message.hop {
            Hop::FromEnb(enb) | Hop::ToEnb(enb) => {
                let peer = (site.enbs[enb.0 as usize % 4], 5000 + enb.0 as u16);
                (Protocol::S1ap, (s1, 36412).into(), peer.into(), message.hop == Hop::ToEnb(enb))
            }
            Hop::FromAmf(enb, amf) | Hop::ToAmf(enb, amf) => {
                let (own, peer) = ((n2, 6000 + enb.0 as u16), (site.upf, 38412 + u16::from(amf)));
                (Protocol::Ngap, own.into(), peer.into(), message.hop == Hop::ToAmf(enb, amf))
            }
            Hop::Gtpu { from, to } if from == s1 || from == n2 => {
                (Protocol::Gtpu, (from, 2152).into(), (to, 2152).into(), true)
            }
            Hop::Gtpu { from, to } => (Protocol::Gtpu, (to, 2152).into(), (from, 2152).into(), false),
        };
        let (from, to) = if from_gateway { (gateway, peer) } else { (peer, gateway) };
        // The capture is taken at the gateway, a millisecond from its peers.
        let time = time + Duration::from_millis((!from_gateway).into());
        let head = Packet { time, from, to, protocol, stream: message.stream, bytes: &[] };
        record.borrow_mut().push(Taken { head, bytes: message.octets.clone(), from_gateway });
        Fate::Deliver
    });
    scenario.play(&mut world, &site).expect("the scenario passes");
    let mut taken = taken.take();
    taken.sort_by_key(|taken| taken.head.time);
    taken
}

pub(crate) fn file(taken: &[Taken]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).expect("memory");
    taken.iter().for_each(|taken| writer.packet(&taken.packet()).expect("memory"));
    writer.into_inner()
}
