//! NAS ciphering and integrity, which work alike on both faces (TS 33.401 8, TS 33.501 6.4).

#[cfg(test)]
mod known_answers;

use oxirush_security::nas_5gs::{self, KAmf};
use oxirush_security::nas_eps::{self, KAsme, KNasEnc, KNasInt};
use oxirush_security::{
    Bearer, CipheringAlgorithm, Direction, IntegrityAlgorithm, constant_time_eq, nea_cipher, nia_mac,
};

/// A NAS COUNT has 24 bits.
const COUNTS: u32 = 1 << 24;

/// The security header types, which TS 24.301 9.3.1 and TS 24.501 9.3.1 share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Header {
    Protected = 1,
    Ciphered = 2,
    NewProtected = 3,
    NewCiphered = 4,
}

impl Header {
    pub(crate) fn is_ciphered(self) -> bool {
        matches!(self, Self::Ciphered | Self::NewCiphered)
    }
}

/// A protected message, not yet verified.
#[derive(Clone, Copy)]
pub(crate) struct Sealed<'a> {
    pub(crate) header: Header,
    mac: &'a [u8; 4],
    /// The sequence number, then the payload.
    covered: &'a [u8],
    pub(crate) payload: &'a [u8],
}

impl<'a> Sealed<'a> {
    /// From the security header type and what follows it.
    pub(crate) fn new(header: u8, rest: &'a [u8]) -> Option<Self> {
        let headers = [Header::Protected, Header::Ciphered, Header::NewProtected, Header::NewCiphered];
        let header = headers.into_iter().find(|&known| known as u8 == header)?;
        let (mac, covered) = rest.split_first_chunk()?;
        Some(Self { header, mac, covered, payload: covered.get(1..)? })
    }
}

/// The root key of a face, which also says which end of the link we are there.
pub(crate) trait Root {
    const BEARER: u8;
    const SEND: Direction;
    const RECEIVE: Direction;
    fn keys(&self, algorithms: Algorithms) -> (KNasEnc, KNasInt);
    fn start(header: Header) -> Vec<u8>;
}

impl Root for KAsme {
    const BEARER: u8 = 0;
    const SEND: Direction = Direction::Downlink;
    const RECEIVE: Direction = Direction::Uplink;

    fn keys(&self, algorithms: Algorithms) -> (KNasEnc, KNasInt) {
        (
            nas_eps::derive_knas_enc(self, algorithms.ciphering),
            nas_eps::derive_knas_int(self, algorithms.integrity),
        )
    }

    fn start(header: Header) -> Vec<u8> {
        vec![(header as u8) << 4 | 0x07]
    }
}

impl Root for KAmf {
    const BEARER: u8 = 1;
    const SEND: Direction = Direction::Uplink;
    const RECEIVE: Direction = Direction::Downlink;

    fn keys(&self, algorithms: Algorithms) -> (KNasEnc, KNasInt) {
        let ciphering = nas_5gs::derive_knas_enc(self, algorithms.ciphering);
        let integrity = nas_5gs::derive_knas_int(self, algorithms.integrity);
        (KNasEnc::new(ciphering.as_octets()), KNasInt::new(integrity.as_octets()))
    }

    fn start(header: Header) -> Vec<u8> {
        vec![0x7e, header as u8]
    }
}

/// A pair of algorithms. Integrity is never null.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Algorithms {
    ciphering: CipheringAlgorithm,
    integrity: IntegrityAlgorithm,
}

impl Algorithms {
    pub(crate) fn new(ciphering: u8, integrity: u8) -> Option<Self> {
        let integrity = (integrity != 0).then(|| integrity.try_into().ok())??;
        Some(Self { ciphering: ciphering.try_into().ok()?, integrity })
    }

    /// From the value of the NAS security algorithms IE.
    pub(crate) fn from_octet(octet: u8) -> Option<Self> {
        Self::new(octet >> 4, octet & 0x0f)
    }

    pub(crate) fn octet(self) -> u8 {
        u8::from(self.ciphering) << 4 | u8::from(self.integrity)
    }
}

/// A NAS security context.
#[derive(Clone)]
pub(crate) struct Security<K> {
    pub(crate) ksi: u8,
    pub(crate) root: K,
    pub(crate) algorithms: Algorithms,
    ciphering: KNasEnc,
    integrity: KNasInt,
    /// The count of the next message that we send.
    pub(crate) sent: u32,
    /// The lowest count that we still accept.
    pub(crate) received: u32,
}

impl<K: Root> Security<K> {
    pub(crate) fn new(ksi: u8, root: K, algorithms: Algorithms) -> Self {
        let (ciphering, integrity) = root.keys(algorithms);
        Self { ksi, root, algorithms, ciphering, integrity, sent: 0, received: 0 }
    }

    /// The same context, going on from these counts.
    pub(crate) fn at(self, sent: u32, received: u32) -> Self {
        Self { sent, received, ..self }
    }

    /// Whether the keys must be replaced before a count wraps (TS 24.301 4.4.3.5).
    pub(crate) fn is_worn_out(&self) -> bool {
        self.sent.max(self.received) >= COUNTS - 1024
    }

    /// Protects a message, unless the counts have run out.
    pub(crate) fn seal(&mut self, header: Header, plain: &[u8]) -> Option<Vec<u8>> {
        let count = (self.sent < COUNTS).then_some(self.sent)?;
        let mut message = K::start(header);
        let mac_at = message.len();
        message.reserve(5 + plain.len());
        message.extend([0, 0, 0, 0, count as u8]);
        message.extend(plain);
        if header.is_ciphered() {
            self.cipher(count, K::SEND, &mut message[mac_at + 5..])?;
        }
        let mac = self.mac(count, K::SEND, &message[mac_at + 4..])?;
        message[mac_at..mac_at + 4].copy_from_slice(&mac);
        self.sent += 1;
        Some(message)
    }

    /// Ciphers the container of the initial message that is sealed next (TS 24.501 4.4.6).
    pub(crate) fn cipher_container(&self, plain: &[u8]) -> Option<Vec<u8>> {
        let mut container = plain.to_vec();
        self.cipher(self.sent, K::SEND, &mut container)?;
        Some(container)
    }

    /// The count of a message whose MAC is right. A replay is taken for a later count, and so fails.
    pub(crate) fn verify(&self, sealed: Sealed<'_>) -> Option<u32> {
        let count = self.estimate(*sealed.covered.first()?, 8)?;
        constant_time_eq(&self.mac(count, K::RECEIVE, sealed.covered)?, sealed.mac).then_some(count)
    }

    /// Verifies and deciphers a message, and never accepts its count again.
    pub(crate) fn open(&mut self, sealed: Sealed<'_>) -> Option<(u32, Vec<u8>)> {
        let count = self.verify(sealed)?;
        self.received = count + 1;
        let mut plain = sealed.payload.to_vec();
        if sealed.header.is_ciphered() {
            self.cipher(count, K::RECEIVE, &mut plain)?;
        }
        Some((count, plain))
    }

    /// The same for an EPS Service Request, with five bits of its count and half a MAC (TS 24.301 9.9.3.28).
    pub(crate) fn open_service_request(&mut self, request: [u8; 4]) -> Option<u32> {
        let count = self.estimate(request[1] & 0x1f, 5)?;
        let mac = self.mac(count, K::RECEIVE, &request[..2])?;
        if request[1] >> 5 != self.ksi || !constant_time_eq(&mac[2..], &request[2..]) {
            return None;
        }
        self.received = count + 1;
        Some(count)
    }

    /// The lowest acceptable count that ends in these bits.
    fn estimate(&self, low: u8, bits: u32) -> Option<u32> {
        let ahead = u32::from(low).wrapping_sub(self.received) & ((1 << bits) - 1);
        self.received.checked_add(ahead).filter(|&count| count < COUNTS)
    }

    fn mac(&self, count: u32, direction: Direction, message: &[u8]) -> Option<[u8; 4]> {
        let bearer = Bearer::new(K::BEARER).ok()?;
        Some(
            nia_mac(&self.integrity, count, bearer, direction, message, self.algorithms.integrity)
                .to_be_bytes(),
        )
    }

    fn cipher(&self, count: u32, direction: Direction, data: &mut [u8]) -> Option<()> {
        nea_cipher(
            &self.ciphering,
            count,
            Bearer::new(K::BEARER).ok()?,
            direction,
            data,
            self.algorithms.ciphering,
        );
        Some(())
    }
}
