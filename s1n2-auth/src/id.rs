//! The random UUIDs that name exchanges and sessions.

use std::fmt;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use uuid::Uuid;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Id(Uuid);

/// The 36 characters of an [`Id`].
pub(crate) struct IdText([u8; 36]);

impl Id {
    pub(crate) fn random() -> Self {
        Self::version_4(rand::random())
    }

    /// One whose first group counts up from a random start, which leaves 90 random bits. Records that
    /// are written together under such names share a page of the store, instead of each changing its own.
    pub(crate) fn next_in_order() -> Self {
        static COUNT: LazyLock<AtomicU32> = LazyLock::new(|| AtomicU32::new(rand::random()));
        let mut octets: [u8; 16] = rand::random();
        octets[..4].copy_from_slice(&COUNT.fetch_add(1, Ordering::Relaxed).to_be_bytes());
        Self::version_4(octets)
    }

    fn version_4(octets: [u8; 16]) -> Self {
        Self(uuid::Builder::from_random_bytes(octets).into_uuid())
    }

    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        Uuid::try_parse_ascii(text).ok().filter(|_| text.len() == 36).map(Self)
    }

    pub(crate) fn text(self) -> IdText {
        let mut text = [0; 36];
        self.0.hyphenated().encode_lower(&mut text);
        IdText(text)
    }
}

impl IdText {
    pub(crate) fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.hyphenated().fmt(f)
    }
}
