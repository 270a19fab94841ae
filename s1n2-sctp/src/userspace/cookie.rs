//! Signs dcsctp's state cookie (RFC 9260 5.1.3), which by itself anyone could forge.
//!
//! With a signed cookie the listener keeps nothing until the peer has shown that it receives packets
//! at its address.

use std::hash::{Hash, Hasher};
use std::time::Duration;

use siphasher::sip::SipHasher24;

use super::Path;
use super::packet::{HEADER, Packet, set_checksum};

const LIFETIME: Duration = Duration::from_secs(60);
const STATE_COOKIE: [u8; 2] = [0, 7];
/// The time of issue and the signature, which follow dcsctp's cookie.
const SEAL: usize = 16;

pub(super) struct Signer([u8; 16]);

impl Signer {
    pub(super) fn new() -> Self {
        Self(rand::random())
    }

    /// Seals the cookie of an INIT ACK, in which it must be the last parameter.
    pub(super) fn seal(&self, mut init_ack: Vec<u8>, path: Path, now: Duration) -> Option<Vec<u8>> {
        let mut parameter = HEADER + 20;
        while init_ack.get(parameter..parameter + 2)? != STATE_COOKIE {
            parameter += length(&init_ack, parameter)?.max(4).next_multiple_of(4);
        }
        let issued = (now.as_nanos() as u64).to_be_bytes();
        let signature = self.sign(init_ack.get(parameter + 4..)?, issued, path);
        init_ack.extend(issued.into_iter().chain(signature));
        for start in [HEADER, parameter] {
            let length = (init_ack.len() - start) as u16;
            init_ack[start + 2..start + 4].copy_from_slice(&length.to_be_bytes());
        }
        set_checksum(&mut init_ack);
        Some(init_ack)
    }

    /// Checks a COOKIE ECHO. Returns the packet as dcsctp expects it, and when its cookie was issued.
    pub(super) fn open(&self, echo: Packet<'_>, path: Path, now: Duration) -> Option<(Vec<u8>, Duration)> {
        let (sealed, bundled) = echo.octets().split_at_checked(HEADER + length(echo.octets(), HEADER)?)?;
        let (rest, signature) = sealed.split_last_chunk::<8>()?;
        let (unsealed, &issued) = rest.split_last_chunk::<8>()?;
        let expected = self.sign(unsealed.get(HEADER + 4..)?, issued, path);
        let issued = Duration::from_nanos(u64::from_be_bytes(issued));
        if *signature != expected || now.saturating_sub(issued) > LIFETIME {
            return None;
        }
        let mut packet = [unsealed, bundled].concat();
        packet[HEADER + 2..HEADER + 4]
            .copy_from_slice(&((sealed.len() - HEADER - SEAL) as u16).to_be_bytes());
        Some((packet, issued))
    }

    fn sign(&self, cookie: &[u8], issued: [u8; 8], path: Path) -> [u8; 8] {
        let mut hasher = SipHasher24::new_with_key(&self.0);
        (cookie, issued, path).hash(&mut hasher);
        hasher.finish().to_be_bytes()
    }
}

/// The length field of the chunk or parameter at `start`.
fn length(packet: &[u8], start: usize) -> Option<usize> {
    Some(u16::from_be_bytes(*packet.get(start + 2..)?.first_chunk()?).into())
}
