//! What tests share: their prerequisites, and saying why one is skipped.
//!
//! Each check returns whether the test can go on. In CI a missing prerequisite is a failure.

use std::io::Write;
use std::path::{Path, PathBuf};

/// The root of the repository.
pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// Reports that the calling test cannot run.
///
/// # Panics
/// In CI, where no test may be skipped.
pub fn skip(why: &str) {
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    assert!(std::env::var_os("CI").is_none(), "{test} cannot run: {why}");
    // Written past the harness's capture, which hides the output of a passing test.
    let _ = writeln!(std::io::stderr(), "SKIPPED {test}: {why}");
}

/// Whether this process is root.
pub fn root() -> bool {
    let root = nix::unistd::geteuid().is_root();
    if !root {
        skip("it needs root");
    }
    root
}

/// A file or folder of the material that is kept beside the repository.
pub fn shared(path: &str) -> Option<PathBuf> {
    let full = repository().join("../shared").join(path);
    if !full.exists() {
        skip(&format!("it needs ../shared/{path}"));
    }
    full.exists().then_some(full)
}

/// A program on the path, in the system's `sbin` folders or in `target/tools/bin`, where
/// `cargo xtask test` puts those that Debian lacks.
pub fn tool(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let more = ["/usr/sbin".into(), "/sbin".into(), repository().join("target/tools/bin")];
    let found =
        std::env::split_paths(&path).chain(more).map(|folder| folder.join(name)).find(|file| file.is_file());
    if found.is_none() {
        skip(&format!("it needs the program {name}"));
    }
    found
}
