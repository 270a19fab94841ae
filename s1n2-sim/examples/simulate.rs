//! Runs the deterministic simulation for many seeds, or shows the steps of one.
//!
//! ```text
//! simulate [--from SEED] [--seeds N] [--seconds N] [--json]
//! simulate --trace SEED
//! ```
//!
//! It stops at whichever limit comes first; with neither, after 1,000 seeds. It fails if any seed does.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use s1n2_sim::simulation::{self, Invariant};
use serde_json::json;

const USAGE: &str = "usage: simulate [--from SEED] [--seeds N] [--seconds N] [--json] | --trace SEED";
/// How many failing seeds the JSON lists.
const LISTED: usize = 20;

#[derive(Default)]
struct Options {
    from: Option<u64>,
    seeds: Option<u64>,
    seconds: Option<u64>,
    trace: Option<u64>,
    json: bool,
}

fn options() -> Option<Options> {
    let (mut options, mut arguments) = (Options::default(), std::env::args().skip(1));
    while let Some(flag) = arguments.next() {
        let number = match flag.as_str() {
            "--from" => &mut options.from,
            "--seeds" => &mut options.seeds,
            "--seconds" => &mut options.seconds,
            "--trace" => &mut options.trace,
            "--json" => {
                options.json = true;
                continue;
            }
            _ => return None,
        };
        *number = Some(arguments.next()?.parse().ok()?);
    }
    Some(options)
}

fn trace(seed: u64) -> bool {
    let (report, lines) = simulation::trace(seed);
    println!("{}\n{report:?}", lines.join("\n"));
    report.violation.is_none()
}

fn sweep(options: &Options) -> bool {
    let (started, limit) = (Instant::now(), options.seconds.map_or(Duration::MAX, Duration::from_secs));
    let most = options.seeds.unwrap_or(if options.seconds.is_some() { u64::MAX } else { 1000 });
    let (mut seeds, mut steps, mut crashes, mut elapsed) = (0, 0, 0, Duration::ZERO);
    let (mut procedures, mut failures) = (BTreeMap::<_, u64>::new(), Vec::new());
    while seeds < most && started.elapsed() < limit {
        let seed = options.from.unwrap_or(0).wrapping_add(seeds);
        let report = simulation::run(seed);
        (seeds, steps, crashes) = (seeds + 1, steps + report.steps, crashes + report.crashes);
        elapsed += report.elapsed;
        report.procedures.into_iter().for_each(|(name, count)| *procedures.entry(name).or_default() += count);
        if let Some(violation) = report.violation {
            eprintln!(
                "seed {seed} after {} steps: {:?}: {}",
                report.steps, violation.invariant, violation.text
            );
            failures.push((seed, violation));
        }
    }
    if options.json {
        let count =
            |invariant| failures.iter().filter(|(_, violation)| violation.invariant == invariant).count();
        let listed = failures.iter().take(LISTED);
        let listed: Vec<_> = listed
            .map(|(seed, it)| json!({"seed": seed, "invariant": it.invariant, "text": it.text}))
            .collect();
        let summary = json!({
            "seeds": seeds,
            "violations": failures.len(),
            "leaked": count(Invariant::Leak),
            "phones_reattached": count(Invariant::Reattached),
            "steps": steps,
            "crashes": crashes,
            "virtual_seconds": elapsed.as_secs(),
            "procedures": procedures,
            "failures": listed,
        });
        println!("{summary}");
    } else {
        println!(
            "{seeds} seeds, {steps} steps, {crashes} crashes of the gateway, {} violations",
            failures.len()
        );
    }
    failures.is_empty()
}

fn main() -> ExitCode {
    let Some(options) = options() else {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    };
    if options.trace.map_or_else(|| sweep(&options), trace) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
