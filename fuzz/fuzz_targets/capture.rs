//! Capture files: reassembly, the chart and the replay.
#![no_main]

use s1n2_fuzz::{capture, sow};

libfuzzer_sys::fuzz_target!(init: sow("capture", capture::seeds), |data: &[u8]| capture::run(data));
