//! The authentication service's figures, as one JSON object. It runs in a network namespace of its
//! own, since hostapd listens on every address.
//!
//! **`eap_vs_hostapd`** is full authentications per CPU second of the server's process, ours over
//! hostapd's, as the median of interleaved repeats. One client drives both: 64 phones at a time,
//! EAP-AKA and EAP-AKA' in turn, scattered over 10,000 SIMs, and it checks each MPPE key. Both servers
//! are warmed by a turn that is not counted. Ours is one process that serves every SIM in each turn,
//! so that its growing store and its checkpoints count. hostapd refuses more than 1,000 sessions in
//! 5 s, so each of its turns is 900 at a process of its own.
//!
//! - Ours runs with its defaults: it makes the vector, flushes the SQN to the disk before the
//!   challenge leaves, applies the policy, stores the session and writes four log lines. What the
//!   kernel's own threads spend on a flush is not counted.
//! - hostapd gets its vectors from this program, free of charge and with no SQN stored, and has
//!   pseudonyms and fast re-authentication off as we do. It always adds an identity round.
//! - `eap_vs_hostapd_one_at_a_time` is the same with one phone at a time, where no flush is shared.
//!
//! **`vectors_per_*`** are for 32 callers over HTTP. The CPU time on Valkey includes Valkey's.
//!
//! **`key_lookup_microseconds`** is the CPU time of one answer to the gateway from an SQLite store
//! of 10,000 SIMs, with its cryptography.
//!
//! **`import_*`** are the CPU time and peak memory of `s1n2 subscriber import` into a new SQLite
//! store, from a CSV file in scattered order. `--quick` imports a hundredth of the rows.

mod eap;
mod import;
mod keys;
mod peer;
mod server;
#[allow(dead_code)]
#[path = "../../../tests/auth/support/valkey.rs"]
mod valkey;
mod vectors;

use std::process::Command;

use anyhow::{Context, ensure};

const ISOLATED: &str = "--isolated";

type Figures = serde_json::Map<String, serde_json::Value>;

type Measure = fn(&Scale, &mut Figures) -> anyhow::Result<()>;

const PARTS: [(&str, Measure); 4] = [
    ("eap", eap::measure),
    ("vectors", vectors::measure),
    ("keys", keys::measure),
    ("import", import::measure),
];

/// How much each measurement does.
struct Scale {
    repeats: usize,
    sims: u64,
    authentications: u64,
    vectors: u64,
    import_divisor: u64,
}

fn main() -> anyhow::Result<()> {
    let has = |flag: &str| std::env::args().any(|argument| argument == flag);
    // `cargo test --all-targets` also runs this program.
    if !has("--bench") && !has("--quick") {
        return Ok(());
    }
    if !has(ISOLATED) {
        let mut inner = Command::new("unshare");
        inner.args(["--net", "--map-root-user"]).arg(std::env::current_exe()?).args(std::env::args().skip(1));
        ensure!(inner.arg(ISOLATED).status().context("unshare")?.success(), "the benchmark failed");
        return Ok(());
    }
    ensure!(Command::new(server::tool("ip")?).args(["link", "set", "lo", "up"]).status()?.success());
    let scale = match has("--quick") {
        true => Scale { repeats: 1, sims: 300, authentications: 100, vectors: 128, import_divisor: 100 },
        false => Scale { repeats: 5, sims: 10_000, authentications: 900, vectors: 3200, import_divisor: 1 },
    };
    let mut figures = Figures::new();
    // Naming parts runs only those.
    let all = !PARTS.iter().any(|(part, _)| has(part));
    for (part, measure) in PARTS {
        if all || has(part) {
            eprintln!("auth: {part}");
            measure(&scale, &mut figures)?;
        }
    }
    println!("{}", serde_json::Value::from(figures));
    Ok(())
}

/// Records the median of `values`, to three decimals.
fn record(figures: &mut Figures, name: &str, values: impl Iterator<Item = f64>) {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    figures.insert(name.into(), ((values[values.len() / 2] * 1000.0).round() / 1000.0).into());
}

/// The `number`th of `count` IMSIs, in an order that jumps about.
fn imsi(number: u64, count: u64) -> String {
    format!("00101{:010}", number * 7919 % count)
}
