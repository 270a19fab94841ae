//! The MISAUTH message: a header with an Authenticator, then objects of type, length and value.

use oxirush_security::constant_time_eq;

use super::secret::{Secret, SessionKey};

pub(super) const HEADER: usize = 20;
/// What fits in one UDP datagram over IPv4.
pub(super) const LONGEST: usize = 65_507;
pub(super) const LONGEST_VALUE: usize = 253;

pub(super) const NAI: u8 = 1;
pub(super) const BR_IPV4: u8 = 4;
pub(super) const PROXY_REQUEST: u8 = 33;
pub(super) const BR_IPV6: u8 = 95;
pub(super) const AUTH_DATA: u8 = 200;
pub(super) const AUTH_HASH: u8 = 201;
pub(super) const KEY_NONCE: u8 = 202;
pub(super) const SESSION_KEY: u8 = 203;
pub(super) const LOCATION: u8 = 204;
pub(super) const SECURITY_METHOD: u8 = 205;
pub(super) const GROUPS: u8 = 206;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Code {
    Request = 1,
    Accept = 2,
    Reject = 3,
}

/// A message whose header and objects are whole.
#[derive(Clone, Copy)]
pub(super) struct Message<'a> {
    pub(super) code: Code,
    pub(super) identifier: u8,
    /// All of it, without what the datagram held beyond its Length.
    pub(super) octets: &'a [u8],
}

impl<'a> Message<'a> {
    pub(super) fn parse(datagram: &'a [u8]) -> Option<Self> {
        let &[code, identifier, high, low] = datagram.first_chunk()?;
        let code =
            [Code::Request, Code::Accept, Code::Reject].into_iter().find(|&known| known as u8 == code)?;
        let octets = datagram.get(..usize::from(u16::from_be_bytes([high, low])))?;
        let mut objects = Objects(octets.get(HEADER..)?);
        objects.by_ref().for_each(drop);
        objects.0.is_empty().then_some(Self { code, identifier, octets })
    }

    pub(super) fn objects(self) -> Objects<'a> {
        Objects(&self.octets[HEADER..])
    }

    /// The values of one type, in order, without those whose length the type does not allow.
    pub(super) fn all(self, wanted: u8) -> impl Iterator<Item = &'a [u8]> {
        let allowed = move |length: usize| match wanted {
            NAI => length > 0,
            BR_IPV4 => length == 4,
            BR_IPV6 => length == 16,
            LOCATION => length == 12,
            SECURITY_METHOD => length == 2,
            GROUPS => length.is_multiple_of(4),
            _ => true,
        };
        self.objects()
            .filter(move |(kind, value)| *kind == wanted && allowed(value.len()))
            .map(|(_, value)| value)
    }

    /// The value that counts.
    pub(super) fn last(self, wanted: u8) -> Option<&'a [u8]> {
        self.all(wanted).last()
    }

    pub(super) fn is_signed_with(self, secret: &Secret) -> bool {
        constant_time_eq(&authenticator(self.octets, secret), &self.octets[4..HEADER])
    }

    /// What this reply says to the request that had `auth_hash`, unless it is no valid reply to that.
    pub(super) fn verdict(self, secret: &Secret, auth_hash: &[u8]) -> Option<Verdict> {
        match self.code {
            Code::Accept if self.last(AUTH_HASH) == Some(auth_hash) => {
                Some(Verdict::Accept(secret.recover(self.last(SESSION_KEY)?.try_into().ok()?, auth_hash)))
            }
            Code::Reject => Some(Verdict::Reject),
            Code::Accept | Code::Request => None,
        }
    }
}

pub(super) enum Verdict {
    Accept(SessionKey),
    Reject,
}

/// Types and values, as far as they are whole.
pub(super) struct Objects<'a>(&'a [u8]);

impl<'a> Iterator for Objects<'a> {
    type Item = (u8, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let &[kind, length] = self.0.first_chunk()?;
        let value = self.0.get(2..usize::from(length))?;
        self.0 = &self.0[usize::from(length)..];
        Some((kind, value))
    }
}

/// A signed message. The caller sees to it that each value, and the whole, fits its length field.
pub(super) fn write<'a>(
    code: Code,
    identifier: u8,
    objects: impl IntoIterator<Item = (u8, &'a [u8])>,
    secret: &Secret,
) -> Vec<u8> {
    let mut octets = Vec::with_capacity(128);
    octets.resize(HEADER, 0);
    for (kind, value) in objects {
        octets.extend([kind, (value.len() + 2) as u8]);
        octets.extend(value);
    }
    let [high, low] = (octets.len() as u16).to_be_bytes();
    octets[..4].copy_from_slice(&[code as u8, identifier, high, low]);
    let signature = authenticator(&octets, secret);
    octets[4..HEADER].copy_from_slice(&signature);
    octets
}

fn authenticator(message: &[u8], secret: &Secret) -> [u8; 16] {
    secret.hash(&[&message[..4], &[0; 16], &message[HEADER..]])
}
