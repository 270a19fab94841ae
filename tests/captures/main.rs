//! `s1n2 inspect` and `s1n2 replay`, as a user runs them.

mod inspect;
mod replay;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

/// How a command ended.
struct Ran {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Ran {
    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}: {}{}", self.stdout, self.stderr))
    }
}

fn s1n2(arguments: &[&dyn AsRef<OsStr>]) -> Ran {
    let output = Command::new(env!("CARGO_BIN_EXE_s1n2")).args(arguments).output().expect("s1n2 starts");
    let text = |octets| String::from_utf8(octets).expect("text");
    Ran { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

fn pcaps(path: &str) -> PathBuf {
    s1n2_testkit::repository().join("pcaps").join(path)
}

/// The captures in a folder and below it.
fn captures(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().expect("a folder").map(|entry| entry.expect("an entry").path());
    let mut found: Vec<_> =
        paths.flat_map(|path| if path.is_dir() { captures(&path) } else { vec![path] }).collect();
    found.retain(|path| path.file_name().is_some_and(|name| name.to_string_lossy().contains(".pcap")));
    found.sort();
    found
}

fn temporary(contents: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    std::fs::write(&file, contents).expect("it is writable");
    file
}

/// A subscriber file in which the recordings' IMSI has other keys.
fn other_sim() -> tempfile::NamedTempFile {
    temporary(format!("imsi,ki,opc\n001010000000001,{},{}\n", "1a".repeat(16), "2b".repeat(16)))
}
