//! One phone: its state on both faces, and a file for each procedure.
//!
//! A message changes what is known or wanted. [`Call::settle`] then lets each procedure take whatever
//! step has become possible, so procedures that cross need no case of their own.

mod attach;
mod authentication;
mod call;
mod configuration_update;
mod context_setup;
mod core_connection;
mod detach;
mod from_core;
mod from_phone;
mod paging;
mod path_switch;
mod questions;
mod registration;
mod release;
mod s1_handover;
mod security_mode;
mod service_request;
mod sms;
mod state;
mod tracking_area_update;

pub(crate) use attach::NewAttach;
pub(crate) use call::Call;
pub(crate) use context_setup::ENB_PATIENCE;
pub(crate) use questions::Retry;
pub(crate) use state::*;
