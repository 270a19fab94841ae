//! S1AP PDUs, to a gateway in any state that a scenario reaches.
#![no_main]

use s1n2_fuzz::gateway::{self, Entry};
use s1n2_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow("s1ap", || gateway::seeds(Entry::S1ap)), |data: &[u8]| gateway::run(Entry::S1ap, data));
