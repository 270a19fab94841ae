//! What a strict peer reports when the gateway breaks the standard.

use std::fmt;

use s1n2_keys::Imsi;

/// A breach of one of a peer's rules.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation<Rule> {
    /// The kind of rule.
    pub rule: Rule,
    /// The subscriber concerned, if it is known.
    pub imsi: Option<Imsi>,
    /// What happened, with the clause that forbids it.
    pub text: String,
}

impl<Rule> fmt::Display for Violation<Rule> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.imsi.map_or(Ok(()), |imsi| write!(f, "{imsi}: "))?;
        f.write_str(&self.text)
    }
}
