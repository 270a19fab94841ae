//! IPA framing and OAP.
#![no_main]

use s1n2_fuzz::sow;
use s1n2_side::fuzzing::{oap, oap_seeds};

libfuzzer_sys::fuzz_target!(init: sow("oap", oap_seeds), |data: &[u8]| oap(data));
