//! RADIUS (RFC 2865, 2866, 3579): the listeners for authentication and for accounting.

mod access;
mod accounting;
mod duplicates;
mod listener;
mod outbox;
pub(crate) mod packet;
mod socket;

pub(crate) use listener::{Handler, Listener};

fn count_drop(role: crate::log::Role, reason: &'static str) {
    metrics::counter!("s1n2_auth_radius_dropped_total", "role" => role.name(), "reason" => reason)
        .increment(1);
}
