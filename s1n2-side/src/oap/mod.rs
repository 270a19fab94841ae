//! The Osmocom Authentication Protocol, over IPA and TCP.

mod config;

pub use config::Config;
