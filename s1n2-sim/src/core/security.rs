//! A 5G NAS security context (TS 24.501 4.4, TS 33.501 6.4).

use oxirush_security::nas_5gs::NasConnection::ThreeGpp;
use oxirush_security::nas_5gs::{
    KAmf, KNasEnc, KNasInt, derive_knas_enc, derive_knas_int, nas_cipher, nas_mac,
};
use oxirush_security::{CipheringAlgorithm, Direction, IntegrityAlgorithm, NasCount};

use super::Checked;

/// The security header types of TS 24.501 9.3.1.
pub(super) mod header {
    pub(in super::super) const PLAIN: u8 = 0;
    pub(in super::super) const INTEGRITY: u8 = 1;
    pub(in super::super) const CIPHERED: u8 = 2;
    pub(in super::super) const NEW_INTEGRITY: u8 = 3;
    pub(in super::super) const NEW_CIPHERED: u8 = 4;
}

/// The octets of a security header, of which the last is the sequence number.
pub(super) const HEADER_LENGTH: usize = 7;

#[derive(Clone, Copy, Default)]
pub(super) struct NasCounts {
    /// The lowest uplink count that is still fresh.
    pub(super) uplink: u32,
    /// Bit `n` is set if count `uplink - 1 - n` has arrived.
    arrived: u128,
    downlink: u32,
}

pub(super) struct Security {
    pub(super) kamf: KAmf,
    pub(super) ksi: u8,
    pub(super) ciphering: CipheringAlgorithm,
    pub(super) integrity: IntegrityAlgorithm,
    pub(super) counts: NasCounts,
    ciphering_key: KNasEnc,
    integrity_key: KNasInt,
}

/// What became of a protected message.
pub(super) enum Verdict {
    /// It is fresh, with this count.
    Fresh(u32),
    /// A later message, on another connection, overtook it.
    Overtaken,
    /// This count has arrived before.
    Repeated(u32),
    WrongMac,
}

fn nas_count(count: u32) -> NasCount {
    NasCount::from_parts((count >> 8) as u16, count as u8)
}

impl Security {
    pub(super) fn new(kamf: KAmf, ksi: u8, ciphering: u8, integrity: u8) -> Checked<Self> {
        let (ciphering, integrity) = (ciphering.try_into()?, integrity.try_into()?);
        Ok(Self {
            ciphering_key: derive_knas_enc(&kamf, ciphering),
            integrity_key: derive_knas_int(&kamf, integrity),
            counts: NasCounts::default(),
            kamf,
            ksi,
            ciphering,
            integrity,
        })
    }

    pub(super) fn protect(&mut self, header: u8, plain: &[u8]) -> Vec<u8> {
        let count = self.counts.downlink;
        self.counts.downlink += 1;
        let mut pdu = [&[0x7e, header, 0, 0, 0, 0, count as u8], plain].concat();
        if header == header::CIPHERED {
            self.cipher(count, Direction::Downlink, &mut pdu[HEADER_LENGTH..]);
        }
        let mac = self.mac(count, Direction::Downlink, &pdu);
        pdu[2..6].copy_from_slice(&mac);
        pdu
    }

    /// Checks an uplink message of at least [`HEADER_LENGTH`] octets, and uses up its count.
    pub(super) fn verify(&mut self, pdu: &[u8]) -> Verdict {
        let skipped = u32::from(pdu[6].wrapping_sub(self.counts.uplink as u8));
        let count = self.counts.uplink + skipped;
        let verifies = |count| self.mac(count, Direction::Uplink, pdu) == pdu[2..6];
        if verifies(count) {
            self.counts.uplink = count + 1;
            self.counts.arrived = self.counts.arrived.unbounded_shl(skipped + 1) | 1;
            return Verdict::Fresh(count);
        }
        let Some(old) = count.checked_sub(256).filter(|&old| verifies(old)) else {
            return Verdict::WrongMac;
        };
        let bit = 1u128.unbounded_shl(self.counts.uplink - 1 - old);
        let repeated = self.counts.arrived & bit != 0;
        self.counts.arrived |= bit;
        if repeated { Verdict::Repeated(old) } else { Verdict::Overtaken }
    }

    pub(super) fn decipher(&self, count: u32, octets: &[u8]) -> Vec<u8> {
        let mut plain = octets.to_vec();
        self.cipher(count, Direction::Uplink, &mut plain);
        plain
    }

    fn cipher(&self, count: u32, direction: Direction, octets: &mut [u8]) {
        nas_cipher(&self.ciphering_key, nas_count(count), ThreeGpp, direction, octets, self.ciphering);
    }

    fn mac(&self, count: u32, direction: Direction, pdu: &[u8]) -> [u8; 4] {
        nas_mac(&self.integrity_key, nas_count(count), ThreeGpp, direction, &pdu[6..], self.integrity)
            .to_be_bytes()
    }
}
