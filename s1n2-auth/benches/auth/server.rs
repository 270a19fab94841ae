//! The processes under test, and their CPU time.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

use crate::peer::{KI, OPC};

pub(crate) struct Server(Child);

impl Server {
    /// Sends its output to a file, and waits until that says `ready`.
    pub(crate) fn start(command: &mut Command, folder: &Path, ready: &str) -> anyhow::Result<Self> {
        let log = folder.join("log");
        let server = Self(command.current_dir(folder).stdout(File::create(&log)?).spawn()?);
        let started = Instant::now();
        while !std::fs::read_to_string(&log)?.contains(ready) {
            ensure!(started.elapsed() < Duration::from_secs(30), "{command:?} did not start");
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(server)
    }

    pub(crate) fn ours(folder: &Path) -> anyhow::Result<Self> {
        Self::start(s1n2(folder)?.arg("auth"), folder, "READY")
    }

    /// After a pause in which it can write out its log.
    pub(crate) fn cpu_seconds(&self) -> anyhow::Result<f64> {
        std::thread::sleep(Duration::from_millis(40));
        cpu_seconds(self.0.id())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) fn cpu_seconds(process: u32) -> anyhow::Result<f64> {
    Ok(Duration::from(clock_getcpuclockid(Pid::from_raw(process as i32))?.now()?).as_secs_f64())
}

pub(crate) fn tool(name: &str) -> anyhow::Result<PathBuf> {
    s1n2_testkit::tool(name).with_context(|| format!("{name} is not installed"))
}

pub(crate) fn s1n2(folder: &Path) -> anyhow::Result<Command> {
    let binary = std::env::var_os("S1N2_BINARY").context("S1N2_BINARY is not set")?;
    let mut command = Command::new(std::path::absolute(binary)?);
    command.current_dir(folder).env("S1N2_CONFIG", "s1n2.toml");
    Ok(command)
}

/// A folder with this configuration. It is under `target`, since `/tmp` may be in memory.
pub(crate) fn site(config: &str) -> anyhow::Result<tempfile::TempDir> {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    std::fs::write(folder.path().join("s1n2.toml"), config)?;
    Ok(folder)
}

/// Writes the CSV file of `count` subscribers or policies, named for their kind.
pub(crate) fn write_csv(folder: &Path, kind: &str, count: u64) -> anyhow::Result<PathBuf> {
    let (header, rest) = match kind {
        "policy" => {
            ("imsi,default,rules_json", r#"deny,"[{""ssid"":""CORP"",""action"":""allow""}]""#.into())
        }
        _ => ("imsi,ki,opc,amf,sqn", format!("{},{},8000,000000000000", hex::encode(KI), hex::encode(OPC))),
    };
    let path = folder.join(format!("{kind}-{count}.csv"));
    let mut file = BufWriter::new(File::create(&path)?);
    writeln!(file, "{header}")?;
    (0..count).try_for_each(|number| writeln!(file, "{},{rest}", crate::imsi(number, count)))?;
    file.flush()?;
    Ok(path)
}

pub(crate) fn provision(folder: &Path, kind: &str, count: u64) -> anyhow::Result<()> {
    let file = write_csv(folder, kind, count)?;
    ensure!(s1n2(folder)?.args([kind, "import"]).arg(file).stdout(Stdio::null()).status()?.success());
    Ok(())
}
