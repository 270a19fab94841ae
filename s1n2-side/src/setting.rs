//! Kinds of value that both configuration tables use.

use std::collections::HashSet;
use std::fmt::Display;
use std::hash::Hash;
use std::time::Duration;

use serde::Deserialize;

/// A time of one second to one year, so that adding it to an `Instant` cannot overflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "i64")]
pub(crate) struct Seconds(pub(crate) Duration);

impl Seconds {
    pub(crate) const fn new(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl TryFrom<i64> for Seconds {
    type Error = String;

    fn try_from(seconds: i64) -> Result<Self, String> {
        const YEAR: u64 = 365 * 86_400;
        match u64::try_from(seconds) {
            Ok(seconds @ 1..=YEAR) => Ok(Self::new(seconds)),
            _ => Err(format!("{seconds} is not a time of 1 to {YEAR} seconds")),
        }
    }
}

/// Refuses a list that names something twice.
pub(crate) fn distinct<T: Copy + Eq + Hash + Display>(
    what: &str,
    items: impl IntoIterator<Item = T>,
) -> Result<(), String> {
    let mut seen = HashSet::new();
    match items.into_iter().find(|item| !seen.insert(*item)) {
        Some(item) => Err(format!("{what} {item} is given twice")),
        None => Ok(()),
    }
}
