//! Security method 1, in which everything is HMAC-MD5 under a password or a hop secret.

use std::fmt;

use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;
use serde::Deserialize;

/// A password or a hop secret. In a setting it is text, or `{ hex = "00ff" }` for any octets.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Written")]
pub struct Secret(
    /// Already keyed, which saves two of the four or five MD5 blocks of every use.
    Hmac<Md5>,
);

impl Secret {
    /// A secret of 1 to 253 octets.
    pub fn new(octets: &[u8]) -> Result<Self, String> {
        if !(1..=253).contains(&octets.len()) {
            return Err(format!("a password or secret is 1 to 253 octets, not {}", octets.len()));
        }
        Hmac::new_from_slice(octets).map(Self).map_err(|error| error.to_string())
    }

    /// `H(self, data)`, for data that is in several pieces.
    pub(super) fn hash(&self, pieces: &[&[u8]]) -> [u8; 16] {
        let mut hmac = self.0.clone();
        pieces.iter().for_each(|piece| hmac.update(piece));
        hmac.finalize().into_bytes().into()
    }

    /// The key that a mobile node with this password makes from a nonce.
    pub fn session_key(&self, key_nonce: &[u8]) -> SessionKey {
        SessionKey(self.hash(&[key_nonce]))
    }

    /// Hides a session key for the hop that shares this secret.
    pub(super) fn hide(&self, key: &SessionKey, auth_hash: &[u8]) -> [u8; 16] {
        (u128::from_ne_bytes(key.0) ^ u128::from_ne_bytes(self.hash(&[auth_hash]))).to_ne_bytes()
    }

    pub(super) fn recover(&self, hidden: [u8; 16], auth_hash: &[u8]) -> SessionKey {
        SessionKey(self.hide(&SessionKey(hidden), auth_hash))
    }
}

/// The key that a mobile node and its base router come to share.
#[derive(Clone, PartialEq, Eq)]
pub struct SessionKey(pub [u8; 16]);

impl fmt::Debug for SessionKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SessionKey(..)")
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.hash(&[]) == other.hash(&[])
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

#[derive(Deserialize)]
#[serde(untagged, deny_unknown_fields, expecting = "expected text in quotes, or { hex = \"digits\" }")]
enum Written {
    Text(String),
    Octets { hex: String },
}

impl TryFrom<Written> for Secret {
    type Error = String;

    fn try_from(written: Written) -> Result<Self, String> {
        match written {
            Written::Text(text) => Self::new(text.as_bytes()),
            Written::Octets { hex } => {
                Self::new(&hex::decode(hex).map_err(|_| "expected pairs of hex digits")?)
            }
        }
    }
}
