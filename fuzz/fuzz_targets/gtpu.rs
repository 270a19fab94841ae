//! The GTP-U parser and the rewrite.
#![no_main]

use s1n2_fuzz::{gtpu, sow};

libfuzzer_sys::fuzz_target!(init: sow("gtpu", gtpu::seeds), |data: &[u8]| gtpu::run(data));
