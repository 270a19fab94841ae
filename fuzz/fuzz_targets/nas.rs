//! NAS messages of both faces, under valid protection.
#![no_main]

use s1n2_fuzz::gateway::{self, Entry};
use s1n2_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow("nas", || gateway::seeds(Entry::Nas)), |data: &[u8]| gateway::run(Entry::Nas, data));
