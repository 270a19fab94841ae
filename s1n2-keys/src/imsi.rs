//! The IMSI, which prints masked unless its digits are asked for.

use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

static MASKED: AtomicBool = AtomicBool::new(true);

/// An IMSI of 6 to 15 digits.
///
/// `Display` and `Debug` are for logs and keep only the first six digits and the last.
/// [`Imsi::digits`] and serde give all of it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Imsi(
    /// The value of the digits, then their count in the low four bits, which keeps leading zeros.
    u64,
);

/// Why a text is not an IMSI.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("an IMSI is 6 to 15 decimal digits")]
pub struct ImsiError;

impl Imsi {
    /// All the digits. Not for logs.
    pub fn digits(self) -> String {
        format!("{:01$}", self.0 >> 4, (self.0 & 0xf) as usize)
    }

    /// The digits as a number.
    pub fn number(self) -> u64 {
        self.0 >> 4
    }

    /// Sets whether `Display` and `Debug` mask, for the whole process.
    pub fn mask_in_logs(mask: bool) {
        MASKED.store(mask, Ordering::Relaxed);
    }
}

impl FromStr for Imsi {
    type Err = ImsiError;

    fn from_str(digits: &str) -> Result<Self, ImsiError> {
        if !(6..=15).contains(&digits.len()) || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
            return Err(ImsiError);
        }
        let number: u64 = digits.parse().map_err(|_| ImsiError)?;
        Ok(Self(number << 4 | digits.len() as u64))
    }
}

impl TryFrom<String> for Imsi {
    type Error = ImsiError;

    fn try_from(digits: String) -> Result<Self, ImsiError> {
        digits.parse()
    }
}

impl From<Imsi> for String {
    fn from(imsi: Imsi) -> Self {
        imsi.digits()
    }
}

impl fmt::Display for Imsi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut digits = self.digits();
        let hidden = digits.len().saturating_sub(7);
        if MASKED.load(Ordering::Relaxed) {
            digits.replace_range(6..6 + hidden, &"*".repeat(hidden));
        }
        f.pad(&digits)
    }
}

impl fmt::Debug for Imsi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_leading_zeros_and_prints_masked() {
        let imsi: Imsi = "001010000000042".parse().unwrap();
        assert_eq!(imsi.digits(), "001010000000042");
        assert_eq!(format!("{imsi} {imsi:?}"), "001010********2 001010********2");
        assert_ne!(imsi, "01010000000042".parse().unwrap());
    }

    #[test]
    fn refuses_what_is_not_digits() {
        for text in ["", "00101", "0010100000000001", "+01010000000001", "1.01E+12"] {
            assert_eq!(text.parse::<Imsi>(), Err(ImsiError), "{text}");
        }
    }
}
