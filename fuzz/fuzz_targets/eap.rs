//! EAP-AKA responses.
#![no_main]

use s1n2_auth::fuzzing::{eap, eap_seeds};
use s1n2_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow("eap", eap_seeds), |data: &[u8]| eap(data));
