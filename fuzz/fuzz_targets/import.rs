//! Subscriber, policy and client files.
#![no_main]

use s1n2_auth::fuzzing::{import, import_seeds};
use s1n2_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow("import", import_seeds), |data: &[u8]| import(data));
