//! Running programs, and waiting for what they do.

use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::Value;

pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `probe` gives something.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        sleep(Duration::from_millis(20));
    }
}

/// `s1n2` with these words as its arguments.
pub(crate) fn s1n2(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_s1n2"));
    command.args(words.split_whitespace()).env_clear();
    command
}

/// What a command prints if it succeeds, or all that it prints if it fails.
pub(crate) fn run(command: &mut Command) -> Result<String, String> {
    let output = command.output().expect("the command starts");
    let (out, err) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    if output.status.success() { Ok(out.into()) } else { Err((out + err).into()) }
}

pub(crate) fn json(command: &mut Command) -> Value {
    serde_json::from_str(&run(command.arg("--json")).expect("the command succeeds")).expect("JSON")
}

/// A process that ends with the test.
pub(crate) struct Background(Child);

impl Background {
    pub(crate) fn spawn(command: &mut Command) -> Self {
        Self(command.stdin(Stdio::null()).spawn().expect("the command starts"))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}
