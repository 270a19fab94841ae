//! Runs `s1n2 demo`, and asks tshark about its capture.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

pub(crate) const S1N2: &str = env!("CARGO_BIN_EXE_s1n2");
const NOBODY: u32 = 65534;

/// A demo with a working folder and a temporary folder of its own.
pub(crate) struct Demo {
    pub(crate) command: Command,
    folder: TempDir,
}

impl Demo {
    pub(crate) fn new(arguments: &str) -> Self {
        Self::with_program(arguments, |_| S1N2.into())
    }

    pub(crate) fn without_root(arguments: &str) -> Self {
        if !nix::unistd::geteuid().is_root() {
            return Self::new(arguments);
        }
        // The build folder may be closed to other users. Another process copies, since a descriptor
        // that is open for writing here would pass to other tests' children and make the copy busy.
        let mut demo = Self::with_program(arguments, |folder| {
            assert!(Command::new("cp").arg(S1N2).arg(folder).status().unwrap().success());
            folder.join("s1n2")
        });
        demo.command.uid(NOBODY).gid(NOBODY);
        demo
    }

    fn with_program(arguments: &str, program: impl FnOnce(&Path) -> PathBuf) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let temporary = folder.path().join("tmp");
        fs::create_dir(&temporary).unwrap();
        for path in [folder.path(), &temporary] {
            fs::set_permissions(path, fs::Permissions::from_mode(0o777)).unwrap();
        }
        let mut command = Command::new(program(folder.path()));
        command.arg("demo").args(arguments.split_whitespace()).current_dir(&folder).env("TMPDIR", temporary);
        Self { command, folder }
    }

    /// Runs it to its end, which must be a success. Returns its output and its remarks.
    pub(crate) fn text(&mut self) -> (String, String) {
        let Output { status, stdout, stderr } = self.command.output().unwrap();
        let [output, remarks] = [stdout, stderr].map(|text| String::from_utf8(text).unwrap());
        assert!(status.success(), "{status}\n{output}\n{remarks}");
        self.assert_no_files_are_left();
        (output, remarks)
    }

    pub(crate) fn json(&mut self) -> Value {
        self.command.arg("--json");
        serde_json::from_str(&self.text().0).unwrap()
    }

    pub(crate) fn assert_no_files_are_left(&self) {
        assert_eq!(fs::read_dir(self.folder.path().join("tmp")).unwrap().count(), 0);
    }

    /// What tshark finds in `demo.pcap`, in which nothing may be malformed.
    pub(crate) fn dissect(&self) -> Option<Frames> {
        let mut tshark = Command::new(s1n2_testkit::tool("tshark")?);
        tshark.current_dir(&self.folder).args(["-r", "demo.pcap", "-T", "fields"]);
        for option in [
            "nas-5gs.null_decipher:TRUE",
            "sctp.checksum:CRC-32C",
            "ip.check_checksum:TRUE",
            "udp.check_checksum:TRUE",
        ] {
            tshark.args(["-o", option]);
        }
        for field in
            ["frame.number", "frame.protocols", "_ws.expert.severity", "_ws.expert.message", "_ws.col.Info"]
        {
            tshark.args(["-e", field]);
        }
        let output = tshark.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let frames = Frames(String::from_utf8_lossy(&output.stdout).into());
        const ERROR: &str = "8388608";
        let is_bad =
            |line: &&str| line.contains("alformed") || line.split('\t').nth(2).unwrap().contains(ERROR);
        let bad: Vec<_> = frames.0.lines().filter(is_bad).take(10).collect();
        assert!(bad.is_empty(), "{bad:#?}");
        Some(frames)
    }
}

/// One line for each frame.
pub(crate) struct Frames(String);

impl Frames {
    pub(crate) fn count(&self, text: &str) -> usize {
        self.0.matches(text).count()
    }
}
