//! `cargo xtask ebpf`: rebuilds the XDP object, which is committed so that users need no eBPF toolchain.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};

use crate::shell::{self, command};

const OBJECT: &str = "s1n2-datapath/src/xdp/s1n2.o";
/// The hash of the object together with all that it is built from.
const RECORD: &str = "s1n2-datapath/src/xdp/s1n2.o.sha256";
const SOURCE_FOLDERS: [&str; 2] = ["s1n2-ebpf/src", "s1n2-gtpu/src"];

const LLVM: &str = "/usr/lib/llvm-22";
/// The instruction set of Linux 5.1 and later. Headers are not aligned, and without the second flag
/// each would be read an octet at a time.
const FLAGS: &str = "-C target-cpu=v3 -C link-arg=--cpu-features=+allows-misaligned-mem-access";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only check that the committed object was built from today's source; needs no eBPF toolchain
    #[arg(long)]
    check: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    if args.check {
        return check();
    }
    let mut cargo = toolchain()?;
    cargo.args("build --release --target bpfel-unknown-none -Z build-std=core".split(' '));
    shell::run(cargo.current_dir("s1n2-ebpf").env("RUSTFLAGS", FLAGS).env("CARGO_TARGET_DIR", "target"))?;
    fs::write(OBJECT, fs::read("s1n2-ebpf/target/bpfel-unknown-none/release/s1n2-ebpf")?)?;
    fs::write(RECORD, fingerprint(&shell::repository())?)?;
    println!("wrote {OBJECT}");
    Ok(())
}

fn check() -> Result<()> {
    let root = shell::repository();
    let recorded = fs::read_to_string(root.join(RECORD)).with_context(|| format!("cannot read {RECORD}"))?;
    ensure!(recorded == fingerprint(&root)?, "{OBJECT} is older than its source: run `cargo xtask ebpf`");
    Ok(())
}

fn fingerprint(root: &Path) -> Result<String> {
    let mut files = vec![root.join(OBJECT), root.join("s1n2-ebpf/Cargo.toml")];
    for folder in SOURCE_FOLDERS {
        list_sources(&root.join(folder), &mut files)?;
    }
    files.sort();
    let mut hash = Sha256::new_with_prefix(FLAGS);
    for file in files {
        hash.update(Sha256::digest(
            fs::read(&file).with_context(|| format!("cannot read {}", file.display()))?,
        ));
    }
    Ok(hex::encode(hash.finalize()) + "\n")
}

fn list_sources(folder: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            list_sources(&path, files)?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    Ok(())
}

/// A cargo that can build `core` for BPF: rustup's nightly if it is there, or else Debian's.
fn toolchain() -> Result<Command> {
    let printed = |line| command(line).output().map(|output| output.stdout).unwrap_or_default();
    if printed("bpf-linker --version").is_empty() {
        shell::install(&["llvm-22-dev"])?;
        let path = format!("{LLVM}/bin:{}", std::env::var("PATH")?);
        let install = "cargo install bpf-linker --version 0.13.0 --no-default-features --features llvm-22";
        shell::run(command(install).env("PATH", path).env("LLVM_PREFIX", LLVM))?;
    }
    let nightly = format!("nightly-{}", std::env::consts::ARCH);
    if String::from_utf8_lossy(&printed("rustup toolchain list")).contains(&nightly) {
        shell::run(&mut command("rustup component add rust-src --toolchain nightly"))?;
        return Ok(command("rustup run nightly cargo"));
    }
    shell::install(&["rustc-web", "cargo-web", "rust-web-src"])?;
    let mut cargo = command("/usr/bin/cargo");
    cargo.env("RUSTC", "/usr/bin/rustc").env("RUSTC_BOOTSTRAP", "1");
    Ok(cargo)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_object_is_built_from_todays_source() {
        check().unwrap();
    }

    #[test]
    fn a_changed_source_or_object_changes_the_fingerprint() {
        let root = tempfile::tempdir().unwrap();
        let files = [OBJECT, "s1n2-ebpf/Cargo.toml", "s1n2-ebpf/src/main.rs", "s1n2-gtpu/src/deep/lib.rs"];
        let write = |file: &str, text: &str| {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        files.iter().for_each(|file| write(file, "old"));
        for file in files {
            let before = fingerprint(root.path()).unwrap();
            write(file, "new");
            assert_ne!(fingerprint(root.path()).unwrap(), before, "{file}");
        }
    }
}
