//! The authentication service and its commands, against real peers and on both stores.

mod support;

mod eap;
mod http;
mod instances;
mod keys;
mod provisioning;
mod radius;
mod sqn;
