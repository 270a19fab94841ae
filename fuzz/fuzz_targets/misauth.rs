//! MISAUTH datagrams.
#![no_main]

use s1n2_fuzz::sow;
use s1n2_side::fuzzing::{misauth, misauth_seeds};

libfuzzer_sys::fuzz_target!(init: sow("misauth", misauth_seeds), |data: &[u8]| misauth(data));
