//! The user plane's speed, against an empty XDP program, a plain socket relay and nftables.
//!
//! Every figure is the median of interleaved repeats, and every ratio the median of the repeats' ratios.
//! The gateway is the shipped one, started through its public interface, with its counters on.
//! [`program`] and [`veth`] each give their method. It needs root.
#![allow(clippy::unwrap_used)] // A benchmark that cannot run, or forwards wrongly, should stop.

mod gateways;
mod program;
#[path = "../../tests/support/mod.rs"]
mod support;
mod veth;
mod wire;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use aya::Ebpf;
use aya::programs::Xdp;

#[derive(Default)]
struct Figures(BTreeMap<String, f64>);

impl Figures {
    fn set(&mut self, name: &str, value: f64) {
        self.0.insert(name.into(), (value * 1000.0).round() / 1000.0);
    }

    fn median(&mut self, name: &str, values: impl IntoIterator<Item = f64>) {
        self.set(name, percentile(values, 50));
    }
}

fn percentile(values: impl IntoIterator<Item = f64>, percent: usize) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() * percent / 100]
}

/// Mixes the bits of a number, to stand in for a seeded random one.
fn scramble(number: u32) -> u32 {
    let mix = |number: u32| (number ^ number >> 15).wrapping_mul(0x2c1b_3c6d);
    mix(mix(mix(number))).rotate_left(16)
}

/// Measures once if `quick`, and otherwise again and again for so many seconds.
fn repeats<T>(quick: bool, seconds: u64, mut measure: impl FnMut() -> T) -> Vec<T> {
    let end = Instant::now() + Duration::from_secs(seconds);
    let mut results = vec![measure()];
    while !quick && Instant::now() < end {
        results.push(measure());
    }
    results
}

fn main() {
    let arguments: Vec<_> = std::env::args().collect();
    let quick = arguments.iter().any(|argument| argument == "--quick");
    // `cargo test --all-targets` also runs this, with neither flag.
    if !quick && !arguments.iter().any(|argument| argument == "--bench") {
        return;
    }
    let mut figures = Figures::default();
    if support::can_build_networks() {
        let mut object = Ebpf::load(aya::include_bytes_aligned!("../../src/xdp/s1n2.o")).unwrap();
        let floor: &mut Xdp = object.program_mut("floor").unwrap().try_into().unwrap();
        floor.load().unwrap();
        program::measure(quick, floor, &mut figures);
        veth::measure(quick, floor, &mut figures);
    }
    println!("{}", serde_json::to_string(&figures.0).unwrap());
}
