//! `cargo xtask fuzz`: libFuzzer on stable Rust.
//!
//! The targets are safe Rust, so a panic is the finding and no sanitizer is needed.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, ExitStatus};

use anyhow::{Context, Result, bail, ensure};

use crate::shell;

/// What cargo-fuzz passes for `--sanitizer none`.
const FLAGS: &str = "--cfg fuzzing -Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=3 \
    -Cllvm-args=-sanitizer-coverage-inline-8bit-counters -Cllvm-args=-sanitizer-coverage-pc-table \
    -Cllvm-args=-sanitizer-coverage-trace-compares";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// One of fuzz/fuzz_targets [default: all, one to a processor]
    target: Option<String>,
    /// How long each target runs
    #[arg(long, default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut targets = Vec::new();
    for entry in fs::read_dir("fuzz/fuzz_targets")? {
        targets.extend(entry?.path().file_stem().map(|stem| stem.to_string_lossy().into_owned()));
    }
    targets.sort();
    if let Some(target) = args.target {
        ensure!(targets.contains(&target), "there is no target {target:?}; there are {}", targets.join(", "));
        targets = vec![target];
    }
    let programs = build(&targets)?;

    println!("{:<10}{:>9}{:>13}{:>9}{:>10}  result", "target", "seconds", "executions", "edges", "features");
    let mut failed = Vec::new();
    for together in targets.chunks(std::thread::available_parallelism()?.get()) {
        let mut running = Vec::new();
        for target in together {
            running.push((target, start(&Path::new(&programs).join(target), target, args.seconds)?));
        }
        for (target, mut child) in running {
            if !report(target, child.wait()?)? {
                failed.push(target.as_str());
            }
        }
    }
    if !failed.is_empty() {
        bail!(
            "findings in {}; to repeat one, run {programs}/TARGET fuzz/artifacts/TARGET/FILE",
            failed.join(", ")
        );
    }
    Ok(())
}

/// Returns the folder of the programs.
fn build(targets: &[String]) -> Result<String> {
    if shell::output(&mut shell::command("c++ --version")).is_err() {
        shell::install(&["g++"])?;
    }
    // The versions that are fuzzed are the ones that are shipped.
    fs::copy("Cargo.lock", "fuzz/Cargo.lock")?;
    // Naming the host as the target keeps the flags away from build scripts.
    let host = shell::output(&mut shell::command("rustc --print host-tuple"))?.trim().to_owned();
    let mut cargo =
        shell::command("cargo build --release --manifest-path fuzz/Cargo.toml --target-dir fuzz/target");
    cargo.args(["--target", &host]).args(targets.iter().map(|target| format!("--bin={target}")));
    shell::run(cargo.env("RUSTFLAGS", FLAGS))?;
    Ok(format!("fuzz/target/{host}/release"))
}

fn log_of(target: &str) -> String {
    format!("fuzz/artifacts/{target}/log")
}

fn start(program: &Path, target: &str, seconds: u32) -> Result<Child> {
    let (corpus, artifacts) = (format!("fuzz/corpus/{target}"), format!("fuzz/artifacts/{target}/"));
    fs::create_dir_all(&corpus)?;
    fs::create_dir_all(&artifacts)?;
    Command::new(program)
        .args([&corpus, &format!("-artifact_prefix={artifacts}"), &format!("-max_total_time={seconds}")])
        .args(["-max_len=8192", "-timeout=60", "-print_final_stats=1"])
        .stderr(File::create(log_of(target))?)
        .spawn()
        .with_context(|| format!("cannot start {}", program.display()))
}

/// Prints the row of a target that has ended. False if it found something.
fn report(target: &str, status: ExitStatus) -> Result<bool> {
    let log = log_of(target);
    let text = String::from_utf8_lossy(&fs::read(&log)?).into_owned();
    let [ran, executions, edges, features] =
        ["runs in", "stat::number_of_executed_units:", "cov:", "ft:"].map(|label| last_figure(&text, label));
    let result = if status.success() { "nothing found".into() } else { format!("FAILED, see {log}") };
    println!("{target:<10}{ran:>9}{executions:>13}{edges:>9}{features:>10}  {result}");
    Ok(status.success())
}

/// The word after the last occurrence of a label in libFuzzer's log.
fn last_figure<'a>(log: &'a str, label: &str) -> &'a str {
    log.rsplit_once(label).and_then(|(_, rest)| rest.split_whitespace().next()).unwrap_or("-")
}
