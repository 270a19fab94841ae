//! Runs a test again inside user-mode Linux, whose kernel has SCTP whether or not the host's does.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

/// The addresses at the two ends of the link between host and guest.
pub(crate) const HOST: [&str; 2] = ["203.0.113.101", "2001:db8::1"];
pub(crate) const GUEST: [&str; 2] = ["203.0.113.102", "2001:db8::2"];

pub(crate) fn is_guest() -> bool {
    std::env::var_os("S1N2_GUEST").is_some()
}

pub(crate) struct Guest {
    kernel: Child,
    folder: tempfile::TempDir,
}

impl Guest {
    /// Moves the calling test into a network namespace of its own, and starts the same test in a guest.
    pub(crate) fn boot() -> Option<Self> {
        let (kernel, ip) = (s1n2_testkit::tool("linux.uml")?, s1n2_testkit::tool("ip")?);
        let modprobe = s1n2_testkit::tool("modprobe")?;
        s1n2_testkit::root().then_some(())?;
        let configure = |[v4, v6]: [&str; 2], link: &str| {
            let ip = ip.display();
            format!(
                "{ip} address add {v4}/24 dev {link}; {ip} address add {v6}/64 dev {link} nodad
                 {ip} link set {link} up; {ip} link set lo up"
            )
        };
        unshare(CloneFlags::CLONE_NEWNET).expect("a network namespace");
        let host = format!("{} tuntap add tap0 mode tap; {}", ip.display(), configure(HOST, "tap0"));
        assert!(Command::new("sh").args(["-ec", &host]).status().expect("a shell").success());

        let folder = tempfile::tempdir().expect("a folder");
        let init = folder.path().join("init");
        // Without md5 and hmac, the kernel cannot make cookies, and `listen` fails.
        let script = format!(
            "#!/bin/sh
             mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t tmpfs tmp /run
             mkdir -p /run/lib/modules; ln -s /usr/lib/uml/modules/$(uname -r) /run/lib/modules/
             {modprobe} -d /run -a ipv6 sctp md5 hmac veth
             {network}
             S1N2_GUEST=1 TMPDIR=/run '{binary}' --exact '{test}' --nocapture
             echo guest exit $?; echo o > /proc/sysrq-trigger; sleep 5",
            modprobe = modprobe.display(),
            network = configure(GUEST, "vec0"),
            binary = std::env::current_exe().expect("the test binary").display(),
            test = std::thread::current().name().expect("the name of the test"),
        );
        fs::write(&init, script).expect("the init script");
        fs::set_permissions(&init, fs::Permissions::from_mode(0o755)).expect("an executable script");
        let console = fs::File::create(folder.path().join("console")).expect("the console file");
        let kernel = Command::new(kernel)
            .args("mem=512M root=/dev/root rootfstype=hostfs ro quiet con=null con0=null,fd:1".split(' '))
            .arg("vec0:transport=tap,ifname=tap0")
            .args([format!("init={}", init.display()), format!("uml_dir={}", folder.path().display())])
            .stdin(Stdio::null())
            .stderr(console.try_clone().expect("a descriptor"))
            .stdout(console)
            // It signals its whole process group when it halts.
            .process_group(0)
            .spawn()
            .expect("user-mode Linux");
        Some(Self { kernel, folder })
    }

    /// Waits until the guest has printed `text`.
    pub(crate) fn wait_for(&self, text: &str) {
        let deadline = Instant::now() + Duration::from_secs(300);
        loop {
            let console = self.console();
            if console.contains(text) {
                return;
            }
            assert!(
                !console.contains("guest exit") && Instant::now() < deadline,
                "the guest never said {text:?}"
            );
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// Waits until the test has passed in the guest.
    pub(crate) fn finish(self) {
        self.wait_for("test result: ok. 1 passed");
    }

    fn console(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("console")).unwrap_or_default()).into()
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        // The harness shows this if the test fails.
        println!("{}", self.console());
        let _ = killpg(Pid::from_raw(self.kernel.id().cast_signed()), Signal::SIGKILL);
        let _ = self.kernel.wait();
    }
}
