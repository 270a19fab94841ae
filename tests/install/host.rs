//! A throw-away copy of this host, on which the package is installed.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use nix::sched::{CloneFlags, unshare};
use s1n2_testkit::{repository, root, tool};
use tempfile::TempDir;

use crate::process::{Background, eventually, run};

/// Runs a line of words, which must succeed, and returns what it printed.
#[track_caller]
pub(crate) fn must(line: &str) -> String {
    match run(&mut command(line)) {
        Ok(printed) => printed,
        Err(printed) => panic!("{line}: {printed}"),
    }
}

/// A command as a user would type it, outside the repository.
pub(crate) fn command(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().expect("a program"));
    command.args(words).current_dir("/").env_clear().env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin");
    command
}

/// The calling thread, and all that it starts, has a network and system folders of its own.
pub(crate) struct Host {
    folder: TempDir,
}

impl Host {
    pub(crate) fn with_package() -> Option<Self> {
        let tools = ["dpkg-shlibdeps", "ip", "setpriv", "systemd-analyze"];
        if !root() || !tools.into_iter().all(|name| tool(name).is_some()) {
            return None;
        }
        let host = Self { folder: TempDir::new().expect("a folder") };
        let mut dist = Command::new(env!("CARGO"));
        dist.args(["xtask", "dist", "--binary", env!("CARGO_BIN_EXE_s1n2"), "--output"])
            .arg(host.folder.path());
        let package =
            run(dist.current_dir(repository()).env("DPKG_DEB_COMPRESSOR_TYPE", "none")).expect("a package");

        unshare(CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWNET).expect("namespaces");
        must("mount --make-rprivate /");
        // This also hides the host's own systemd from the package's scripts.
        must("mount -t tmpfs -o mode=755 tmpfs /run");
        for folder in ["etc", "usr", "var"] {
            let (upper, work) = (format!("/run/upper/{folder}"), format!("/run/work/{folder}"));
            must(&format!("mkdir -p -m 755 {upper} {work}"));
            must(&format!(
                "mount -t overlay -o lowerdir=/{folder},upperdir={upper},workdir={work} overlay /{folder}"
            ));
        }
        // The host may have s1n2 installed itself.
        must("rm -rf /etc/s1n2 /var/lib/s1n2");
        must(&format!("dpkg --install --no-triggers --force-confmiss {package}"));

        must("ip link add name site type veth peer name far");
        must("ip address add 192.0.2.30/24 dev site");
        ["lo", "site", "far"].into_iter().for_each(|link| drop(must(&format!("ip link set dev {link} up"))));
        Some(host)
    }

    /// Starts a unit's command with the unit's user and capabilities, and waits until it logs `ready`.
    pub(crate) fn start(&self, name: &str, ready: &str) -> Background {
        let unit = Unit::read(name);
        if let Some(before) = unit.get("ExecStartPre") {
            must(before.trim_start_matches(['-', '+']));
        }
        let capabilities = |key| {
            let names = unit.get(key).unwrap_or_default().split_whitespace();
            names.fold("-all".to_owned(), |list, name| list + ",+" + &name["CAP_".len()..].to_lowercase())
        };
        let (ambient, bounding) =
            (capabilities("AmbientCapabilities"), capabilities("CapabilityBoundingSet"));
        let (user, start) = (unit.get("User").expect("a user"), unit.get("ExecStart").expect("a command"));
        let mut command = command(&format!(
            "setpriv --reuid {user} --regid {user} --clear-groups --no-new-privs \
             --inh-caps {ambient} --ambient-caps {ambient} --bounding-set {bounding} {start}"
        ));
        let log = File::create(self.log_file(name)).expect("a log");
        let service = Background::spawn(command.stdout(log.try_clone().expect("a log")).stderr(log));
        eventually(ready, || {
            let log = self.log(name);
            assert!(!log.lines().any(|line| line.starts_with("s1n2: ")), "{log}");
            log.find(ready)
        });
        service
    }

    pub(crate) fn log(&self, unit: &str) -> String {
        fs::read_to_string(self.log_file(unit)).expect("a log")
    }

    fn log_file(&self, unit: &str) -> PathBuf {
        self.folder.path().join(unit)
    }
}

/// An installed systemd unit.
pub(crate) struct Unit(String);

impl Unit {
    pub(crate) fn read(name: &str) -> Self {
        Self(fs::read_to_string(format!("/usr/lib/systemd/system/{name}")).expect("an installed unit"))
    }

    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.0.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='))
    }
}
