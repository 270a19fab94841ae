//! Subscriber identities and the one question that the gateway asks of a key source.

mod answer;
mod imsi;

pub use answer::{Challenge, KeyError, Keys, serving_network_name};
pub use imsi::{Imsi, ImsiError};
pub use oxirush_security::Plmn;
pub use oxirush_security::milenage::{K, Opc};
