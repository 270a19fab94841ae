//! The subscriber store, the vector service and EAP-AKA over RADIUS.

pub mod config;
pub mod text;
