//! Watching a running gateway: metrics, the status, its page and traces.
#![allow(clippy::unwrap_used)]

mod doctor;
mod page;
mod prometheus;
#[path = "../run/rig.rs"]
mod rig;
mod status;
mod trace;
