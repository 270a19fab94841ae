//! Accounts and domains. The user is case-sensitive; the domain is not, and is kept in lower case.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// `user@domain`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Account(String);

impl Account {
    /// The account in an NAI object, if that is a valid one.
    pub(super) fn from_nai(nai: &[u8]) -> Option<Self> {
        let text = str::from_utf8(nai).ok().filter(|text| text.len() <= 253)?;
        let (user, domain) = text.split_once('@')?;
        (begins_with_letter(user) && is_label(user) && is_domain(domain)).then(|| {
            let mut text = text.to_owned();
            text[user.len()..].make_ascii_lowercase();
            Self(text)
        })
    }

    pub(super) fn as_str(&self) -> &str {
        &self.0
    }

    pub(super) fn domain(&self) -> &str {
        self.0.split_once('@').map_or("", |(_, domain)| domain)
    }
}

impl FromStr for Account {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::from_nai(text.as_bytes()).ok_or_else(|| {
            format!(
                "{text:?} is not an account: write user@domain, each beginning with a letter, \
                 in at most 253 letters, digits, _ and - (and dots in the domain)"
            )
        })
    }
}

impl TryFrom<String> for Account {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A domain in a setting.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Domain(pub(super) String);

impl TryFrom<String> for Domain {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if !is_domain(&text) {
            return Err(format!(
                "{text:?} is not a domain: it begins with a letter, \
                 and is labels of letters, digits, _ and - joined by dots"
            ));
        }
        Ok(Self(text.to_ascii_lowercase()))
    }
}

fn begins_with_letter(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphabetic())
}

fn is_label(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|octet| octet.is_ascii_alphanumeric() || b"_-".contains(&octet))
}

fn is_domain(text: &str) -> bool {
    begins_with_letter(text) && text.split('.').all(is_label)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_domain_ignores_case() {
        let account: Account = "Alice_1@Example.4G-NET".parse().unwrap();
        assert_eq!((account.as_str(), account.domain()), ("Alice_1@example.4g-net", "example.4g-net"));
    }

    #[test]
    fn refuses_what_the_grammar_does() {
        let longest = format!("a@{}", "b".repeat(251));
        assert!(longest.parse::<Account>().is_ok());
        let too_long = longest + "b";
        for text in
            ["a", "@b", "a@", "1a@b", "a@1b", "a.b@c", "a@b..c", "a@b.", "a@b@c", "a@b\0", "é@b", &too_long]
        {
            assert!(text.parse::<Account>().is_err(), "{text}");
        }
    }
}
