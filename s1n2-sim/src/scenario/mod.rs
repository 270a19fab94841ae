//! Named scripts, each of which checks its own outcome.
#![allow(unused_variables, missing_docs, clippy::todo)]

mod stage;

pub use stage::{Entry, Peers, Site, Stage};

/// The gateway's store must hold the subscribers from 1 to this number, in the PLMN of the settings.
pub const SUBSCRIBERS: u32 = 1000;

/// What a script needs of the gateway. Scripts with equal settings can follow each other on one gateway.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub gateway: s1n2_proto::Config,
    pub s1_ipv6: bool,
    pub n2_ipv6: bool,
}

pub struct Scenario {
    pub name: &'static str,
    pub summary: &'static str,
}

/// Every scenario, those with equal settings next to each other.
pub fn all() -> impl Iterator<Item = &'static Scenario> {
    [].iter()
}
pub fn find(name: &str) -> Option<&'static Scenario> {
    todo!()
}

impl Scenario {
    pub fn settings(&self, ciphering: u8) -> Settings {
        todo!()
    }
    pub fn peers(&self, site: &Site, ciphering: u8) -> Peers {
        todo!()
    }
    pub fn play(&self, stage: &mut dyn Stage, site: &Site) -> Result<(), String> {
        todo!()
    }
}
