//! EAP-AKA (RFC 4187) and EAP-AKA' (RFC 9048), as a server.

mod exchange;
mod exchanges;
mod identity;
mod keys;
mod message;
mod server;

pub(crate) use server::{Outcome, Rig, Server, State, Turn};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Aka = 23,
    AkaPrime = 50,
}

impl Method {
    pub(crate) fn of(eap_type: u8) -> Option<Self> {
        [Self::Aka, Self::AkaPrime].into_iter().find(|method| *method as u8 == eap_type)
    }
}
