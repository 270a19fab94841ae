//! RADIUS datagrams.
#![no_main]

use s1n2_auth::fuzzing::{radius, radius_seeds};
use s1n2_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow("radius", radius_seeds), |data: &[u8]| radius(data));
