//! Plays a scenario in the simulated world, and tampers with what reaches the gateway.
//!
//! An input is the scenario's number, then edits joined by [`SEPARATOR`]. An edit is how many messages
//! to let pass, what to do with the next, and the octets to use. The world is deterministic, so octets
//! that were recorded in it carry the right identifiers. The gateway must not panic, and every PDU that
//! it sends must decode.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use s1n2_capture::fuzzing::{Forger, decodes};
use s1n2_capture::{Packet, Protocol};
use s1n2_sim::scenario::{self, Peers, Scenario, Stage};
use s1n2_sim::world::{Fate, Hop, Message, World};

const SEPARATOR: &[u8] = b"\xfe\xfe\xfe\xfe";
/// The most steps of the world for one input.
const MAX_STEPS: usize = 1500;
/// How long the world runs on after the script, so that the gateway's timers meet the state it was left in.
const AFTERMATH: Duration = Duration::from_secs(40);

/// Where the input goes in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Entry {
    /// As whole PDUs from an eNB.
    S1ap,
    /// As whole PDUs from an AMF.
    Ngap,
    /// As plain NAS messages from a phone or an AMF, which get the protection of those that they replace.
    Nas,
}

struct Edit {
    pass: u8,
    /// 0 replaces the message; 1 does so twice; 2 sends the octets after it.
    how: u8,
    octets: Vec<u8>,
}

struct Meddler {
    entry: Entry,
    edits: VecDeque<Edit>,
    forger: Forger,
    /// What could have been replaced.
    passed: Vec<Vec<u8>>,
    extra: Vec<Message>,
}

impl Meddler {
    fn meet(&mut self, message: &mut Message) -> Fate {
        let (protocol, enb, peer, inbound) = match message.hop {
            Hop::FromEnb(enb) => (Protocol::S1ap, enb, 0, true),
            Hop::ToEnb(enb) => (Protocol::S1ap, enb, 0, false),
            Hop::FromAmf(enb, amf) => (Protocol::Ngap, enb, 1 + amf, true),
            Hop::ToAmf(enb, amf) => (Protocol::Ngap, enb, 1 + amf, false),
            Hop::Gtpu { .. } => return Fate::Deliver,
        };
        assert!(inbound || decodes(protocol, &message.octets), "the gateway sent {:02x?}", message.octets);
        let end = |host| SocketAddr::from(([192, 0, 2, host], enb.0 as u16));
        let (from, to) = if inbound { (end(peer), end(255)) } else { (end(255), end(peer)) };
        let packet = Packet { time: Duration::ZERO, from, to, protocol, stream: 0, bytes: &message.octets };
        let replaceable = match self.entry {
            Entry::S1ap => (protocol == Protocol::S1ap).then_some(packet.bytes),
            Entry::Ngap => (protocol == Protocol::Ngap).then_some(packet.bytes),
            Entry::Nas => self.forger.listen(&packet),
        };
        let Some(replaceable) = replaceable.filter(|_| inbound) else { return Fate::Deliver };
        self.passed.push(replaceable.to_vec());

        if let Some(edit) = self.edits.front_mut().filter(|edit| edit.pass > 0) {
            edit.pass -= 1;
            return Fate::Deliver;
        }
        let Some(Edit { how, octets, .. }) = self.edits.pop_front() else { return Fate::Deliver };
        let octets =
            if self.entry == Entry::Nas { self.forger.forge(&packet, &octets) } else { Some(octets) };
        match (octets, how % 3) {
            (None, _) => {}
            (Some(octets), 2) => self.extra.push(Message { octets, ..message.clone() }),
            (Some(octets), _) => message.octets = octets,
        }
        if how % 3 == 1 { Fate::Repeat } else { Fate::Deliver }
    }
}

struct Meddled {
    world: World,
    meddler: Rc<RefCell<Meddler>>,
    steps: usize,
}

impl Stage for Meddled {
    fn now(&self) -> Duration {
        self.world.now()
    }

    fn peers(&mut self) -> &mut Peers {
        &mut self.world.peers
    }

    fn turn(&mut self, until: Duration) -> Result<(), String> {
        self.world.step(until);
        for message in std::mem::take(&mut self.meddler.borrow_mut().extra) {
            self.world.inject(message)?;
        }
        self.steps += 1;
        if self.steps < MAX_STEPS { Ok(()) } else { Err("enough".into()) }
    }
}

/// Returns what could have been replaced.
fn play(entry: Entry, scenario: &Scenario, edits: VecDeque<Edit>) -> Vec<Vec<u8>> {
    const AES: u8 = 2;
    let settings = scenario.settings(AES);
    let site = World::site(settings.s1_ipv6, settings.n2_ipv6);
    let mut world =
        World::with_peers(settings.gateway, scenario.peers(&site, AES)).expect("a scenario's settings");
    world.events = None;
    let meddler = Meddler { entry, edits, forger: Forger::default(), passed: Vec::new(), extra: Vec::new() };
    let meddler = Rc::new(RefCell::new(meddler));
    let hook = Rc::clone(&meddler);
    world.set_hook(move |_, message| hook.borrow_mut().meet(message));

    let mut stage = Meddled { world, meddler, steps: 0 };
    if scenario.play(&mut stage, &site).is_err() {
        let end = stage.now() + AFTERMATH;
        while stage.now() < end && stage.turn(end).is_ok() {}
    }
    if let Some(gateway) = stage.world.gateway() {
        let _ = (gateway.counts(), gateway.enbs(), gateway.phones(usize::MAX));
    }
    std::mem::take(&mut stage.meddler.borrow_mut().passed)
}

/// Takes an input as the module describes.
pub fn run(entry: Entry, input: &[u8]) {
    let Some((&number, mut rest)) = input.split_first() else { return };
    let Some(scenario) = scenario::all().nth(number.into()) else { return };
    let mut edits = VecDeque::new();
    while let [pass, how, tail @ ..] = rest {
        let length =
            tail.windows(SEPARATOR.len()).position(|window| window == SEPARATOR).unwrap_or(tail.len());
        edits.push_back(Edit { pass: *pass, how: *how, octets: tail[..length].to_vec() });
        rest = tail.get(length + SEPARATOR.len()..).unwrap_or_default();
    }
    play(entry, scenario, edits);
}

/// Each kind of message of the scenarios in its own place, and those of real peers in that of their kind.
pub fn seeds(entry: Entry) -> Vec<Vec<u8>> {
    let real = match entry {
        Entry::S1ap => crate::recorded(Protocol::S1ap),
        Entry::Ngap => crate::recorded(Protocol::Ngap),
        Entry::Nas => Vec::new(),
    };
    // A PDU's procedure or a NAS message's type is in its first octets, and its length stands for its IEs.
    let kind = |octets: &[u8]| {
        (
            octets.iter().take(if entry == Entry::Nas { 3 } else { 2 }).copied().collect::<Vec<_>>(),
            octets.len(),
        )
    };
    let (mut seeds, mut sown) = (Vec::new(), std::collections::HashSet::new());
    for (number, scenario) in scenario::all().enumerate() {
        let passed = play(entry, scenario, VecDeque::new());
        for (pass, (own, before)) in
            passed.iter().zip([&Vec::new()].into_iter().chain(&passed)).take(256).enumerate()
        {
            for octets in [own].into_iter().chain(real.iter().filter(|real| kind(real).0 == kind(own).0)) {
                if sown.insert((kind(octets), kind(before).0)) {
                    seeds.push([&[number as u8, pass as u8, 0], &octets[..]].concat());
                }
            }
        }
    }
    seeds
}
