//! Follows phones through the PDUs of both faces, and opens their NAS messages where it can.

pub(crate) mod nas;
pub(crate) mod pdu;
pub(crate) mod security;

use std::net::SocketAddr;

use lru::LruCache;
use s1n2_keys::{Imsi, Plmn};

use self::nas::{Clue, Plain};
use self::pdu::Pdu;
use self::security::{Envelope, FreshRoot, Security};
use crate::{Packet, Protocol, Sims, bounded};

/// The most phones that are followed. Past it, the one that has been silent longest is forgotten.
pub(crate) const MAX_PHONES: usize = 20_000;
const MAX_NAMES: usize = 10 * MAX_PHONES;

/// A phone, as far as the capture has shown. Two may turn out to be one: see [`Follower::resolve`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PhoneId(u64);

/// One PDU, in its context.
#[derive(Clone, Debug)]
pub(crate) struct Seen {
    /// `None` if it does not decode.
    pub(crate) pdu: Option<Pdu>,
    /// Whether it goes toward the core.
    pub(crate) uplink: bool,
    /// The RAN node's end of the association.
    pub(crate) ran: SocketAddr,
    pub(crate) phone: Option<PhoneId>,
    /// A phone that this PDU showed to be the same as `phone`.
    pub(crate) merged: Option<PhoneId>,
    pub(crate) nas: Vec<Nas>,
}

#[derive(Clone, Debug)]
pub(crate) struct Nas {
    /// As in the capture.
    pub(crate) wire: Vec<u8>,
    /// Without its protection, if it is readable.
    pub(crate) plain: Option<(Vec<u8>, Plain)>,
    /// Ciphered again, if the capture holds it deciphered.
    pub(crate) sent: Option<Vec<u8>>,
}

impl Seen {
    pub(crate) fn name(&self) -> &str {
        self.pdu.as_ref().map_or("undecodable", |pdu| &pdu.name)
    }

    /// The readable NAS messages.
    pub(crate) fn plain(&self) -> impl Iterator<Item = &(Vec<u8>, Plain)> {
        self.nas.iter().filter_map(|nas| nas.plain.as_ref())
    }
}

/// Something that a phone goes by.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Name {
    RanId(Protocol, SocketAddr, u32),
    CoreId(Protocol, SocketAddr, u64),
    Tmsi(Protocol, u32),
    Imsi(Imsi),
    /// The gateway passes RAND on, which joins its faces even if the IMSI is concealed.
    Rand([u8; 16]),
    /// The checksum of a handover's container.
    Container(u32),
    /// A phone that turned out to be another.
    Former(PhoneId),
}

#[derive(Default)]
struct Phone {
    imsi: Option<Imsi>,
    plmn: Option<Plmn>,
    eps: Security,
    five_g: Security,
}

impl Phone {
    fn security(&mut self, protocol: Protocol) -> &mut Security {
        if protocol == Protocol::S1ap { &mut self.eps } else { &mut self.five_g }
    }
}

pub(crate) struct Follower {
    sims: Sims,
    /// The MME's or AMF's end of each association.
    cores: LruCache<(SocketAddr, SocketAddr), ()>,
    names: LruCache<Name, PhoneId>,
    phones: LruCache<PhoneId, Phone>,
    created: u64,
    merged: u64,
}

impl Follower {
    pub(crate) fn new(sims: Sims) -> Self {
        let (cores, phones) = (bounded::map(MAX_PHONES), bounded::map(MAX_PHONES));
        Self { sims, cores, names: bounded::map(MAX_NAMES), phones, created: 0, merged: 0 }
    }

    /// How many different phones there have been.
    pub(crate) fn phones(&self) -> u64 {
        self.created - self.merged
    }

    /// The phone that this one has turned out to be.
    pub(crate) fn resolve(&self, mut phone: PhoneId) -> PhoneId {
        // Only a phone without an IMSI is merged, and only into one that has one, so this is one step.
        if let Some(&other) = self.names.peek(&Name::Former(phone)) {
            phone = other;
        }
        phone
    }

    pub(crate) fn imsi(&self, phone: PhoneId) -> Option<Imsi> {
        self.phones.peek(&self.resolve(phone))?.imsi
    }

    /// Takes the next S1AP or NGAP PDU.
    pub(crate) fn follow(&mut self, packet: &Packet<'_>) -> Seen {
        let protocol = packet.protocol;
        let mut pdu = Pdu::read(protocol, packet.bytes);
        let uplink = self.is_uplink(packet, pdu.as_ref());
        let (ran, core) = if uplink { (packet.from, packet.to) } else { (packet.to, packet.from) };
        let mut seen = Seen { pdu: None, uplink, ran, phone: None, merged: None, nas: Vec::new() };
        let Some(facts) = &mut pdu else { return seen };

        let ran_id = facts.ran_id.map(|id| Name::RanId(protocol, ran, id));
        let core_id = facts.core_id.map(|id| Name::CoreId(protocol, core, id));
        let container = facts.container.as_deref().map(|octets| Name::Container(crc32c::crc32c(octets)));
        let tmsi = facts.tmsi.map(|tmsi| Name::Tmsi(protocol, tmsi));
        // Identifiers are used again, so one that this message brings in must not be looked up.
        let known = match facts.name.as_str() {
            "InitialUEMessage" => [first_identity(protocol, facts), tmsi.clone()],
            "Paging" => [tmsi.clone(), None],
            "HandoverRequest" => [container.clone(), core_id.clone()],
            "HandoverRequestAcknowledge" | "PathSwitchRequest" => [core_id.clone(), None],
            _ => [ran_id.clone(), core_id.clone()],
        };
        let by_imsi = matches!(known[0], Some(Name::Imsi(_)));
        let known = known.iter().take(if by_imsi { 1 } else { 2 }).flatten().find_map(|name| self.find(name));
        seen.phone = known.or_else(|| (ran_id.is_some() || core_id.is_some()).then(|| self.create()));
        if let Some(mut phone) = seen.phone {
            let state = self.phone(phone);
            state.plmn = facts.plmn.or(state.plmn);
            for wire in std::mem::take(&mut facts.nas) {
                let nas = self.open(phone, protocol, uplink, wire);
                let next = self.learn(phone, protocol, &nas);
                seen.merged = seen.merged.or(next.1);
                phone = next.0;
                seen.nas.push(nas);
            }
            for name in [ran_id, core_id, container, tmsi].into_iter().flatten() {
                self.names.put(name, phone);
            }
            seen.phone = Some(phone);
        }
        Seen { pdu, ..seen }
    }

    /// A plain message, protected with the keys, the count and the header of one that was just followed.
    pub(crate) fn protect_as(
        &mut self,
        seen: &Seen,
        protocol: Protocol,
        model: &[u8],
        plain: &[u8],
    ) -> Option<Vec<u8>> {
        let Some(envelope) = Envelope::read(protocol, model) else { return Some(plain.to_vec()) };
        let protected =
            self.phone(seen.phone?).security(protocol).protect_as(&envelope, seen.uplink, plain)?;
        // The octets ahead of the MAC and the sequence number stay.
        Some([&model[..model.len() - envelope.body.len() - 5], &protected].concat())
    }

    fn is_uplink(&mut self, packet: &Packet<'_>, pdu: Option<&Pdu>) -> bool {
        let (from, to) = (packet.from, packet.to);
        let Some(uplink) = pdu.and_then(Pdu::uplink) else {
            return self.cores.contains(&(from, to))
                || !self.cores.contains(&(to, from)) && to.port() == packet.protocol.port();
        };
        self.cores.put(if uplink { (from, to) } else { (to, from) }, ());
        uplink
    }

    fn find(&mut self, name: &Name) -> Option<PhoneId> {
        let phone = *self.names.get(name)?;
        Some(self.resolve(phone))
    }

    fn create(&mut self) -> PhoneId {
        self.created += 1;
        PhoneId(self.created)
    }

    fn phone(&mut self, phone: PhoneId) -> &mut Phone {
        self.phones.get_or_insert_mut(phone, Phone::default)
    }

    fn open(&mut self, phone: PhoneId, protocol: Protocol, uplink: bool, wire: Vec<u8>) -> Nas {
        let (plain, sent) = match Envelope::read(protocol, &wire) {
            None => (Some(wire.clone()), None),
            Some(envelope) if !envelope.ciphered() => (Some(envelope.body.to_vec()), None),
            Some(envelope) => match self.phone(phone).security(protocol).open(protocol, &envelope, uplink) {
                Some(opened) => {
                    let header = &wire[..wire.len() - envelope.body.len()];
                    (Some(opened.plain), opened.sent.map(|body| [header, &body].concat()))
                }
                None => (None, None),
            },
        };
        let plain =
            plain.and_then(|bytes| Plain::read(protocol, uplink, &bytes).map(|message| (bytes, message)));
        Nas { wire, plain, sent }
    }

    /// Whose the message is after what it says, and which phone has been merged into that one.
    fn learn(&mut self, phone: PhoneId, protocol: Protocol, nas: &Nas) -> (PhoneId, Option<PhoneId>) {
        match nas.plain.as_ref().and_then(|(_, message)| message.clue()) {
            Some(Clue::Imsi(imsi)) => return self.identify(phone, imsi),
            Some(Clue::NewTmsi(tmsi)) => _ = self.names.put(Name::Tmsi(protocol, tmsi), phone),
            Some(Clue::Challenge(challenge)) => {
                let earlier = self.names.put(Name::Rand(challenge.rand), phone).map(|it| self.resolve(it));
                self.phone(phone).security(protocol).challenge = Some(challenge);
                if let Some(concealed) = earlier.filter(|&it| self.imsi(it).is_none())
                    && protocol == Protocol::S1ap
                    && self.imsi(phone).is_some()
                {
                    self.merge(concealed, phone);
                    return (phone, Some(concealed));
                }
            }
            Some(Clue::Algorithms(algorithms)) => {
                let state = self.phones.get_or_insert_mut(phone, Phone::default);
                let (imsi, plmn) = (state.imsi, state.plmn);
                if let Some(command) = Envelope::read(protocol, &nas.wire) {
                    state.security(protocol).start(&command, algorithms, |challenge| {
                        FreshRoot::derive(protocol, &self.sims, imsi, plmn?, challenge)
                    });
                }
            }
            Some(Clue::Tmsi(_)) | None => {}
        }
        (phone, None)
    }

    fn identify(&mut self, phone: PhoneId, imsi: Imsi) -> (PhoneId, Option<PhoneId>) {
        let Phone { imsi: earlier, plmn, .. } = *self.phone(phone);
        let owner = self.find(&Name::Imsi(imsi));
        // A temporary identity may have led to a phone that has another IMSI.
        let owner = owner.unwrap_or_else(|| if earlier.is_none() { phone } else { self.create() });
        self.names.put(Name::Imsi(imsi), owner);
        let state = self.phone(owner);
        (state.imsi, state.plmn) = (Some(imsi), plmn.or(state.plmn));
        let merged = (owner != phone && earlier.is_none()).then_some(phone);
        if merged.is_some() {
            self.merge(phone, owner);
        }
        (owner, merged)
    }

    fn merge(&mut self, nameless: PhoneId, into: PhoneId) {
        if self.names.put(Name::Former(nameless), into).is_none() {
            self.merged = (self.merged + 1).min(self.created);
        }
        let mut former = self.phones.pop(&nameless).unwrap_or_default();
        for face in [Protocol::S1ap, Protocol::Ngap] {
            if let Some(challenge) = former.security(face).challenge.take() {
                self.phone(into).security(face).challenge = Some(challenge);
            }
        }
    }
}

/// The identity in the first NAS message of a connection, which is never ciphered.
fn first_identity(protocol: Protocol, pdu: &Pdu) -> Option<Name> {
    match Plain::unciphered(protocol, true, pdu.nas.first()?)?.clue()? {
        Clue::Imsi(imsi) => Some(Name::Imsi(imsi)),
        Clue::Tmsi(tmsi) => Some(Name::Tmsi(protocol, tmsi)),
        _ => None,
    }
}
