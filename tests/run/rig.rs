//! The real gateway between simulated peers, and the commands that an operator gives it.
#![allow(dead_code, reason = "two test programs share this, and each uses a part")]

use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command, Output};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use s1n2_sim::ran::{self, Enb, EnbConfig, Phone, Profile};
use s1n2_testbed::{Bed, Network, Setup};
use serde_json::Value;

pub(crate) const S1N2: &str = env!("CARGO_BIN_EXE_s1n2");
pub(crate) const PATIENCE: Duration = Duration::from_secs(90);

/// Runs a program that must succeed, and returns what it printed.
#[track_caller]
pub(crate) fn succeed(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let [stdout, stderr] = [stdout, stderr].map(|octets| String::from_utf8_lossy(&octets).into_owned());
    assert!(status.success(), "{command:?}: {status}\n{stdout}{stderr}");
    stdout
}

/// Runs a program that must refuse, and returns its message.
#[track_caller]
pub(crate) fn refusal(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{command:?}: {output:?}");
    String::from_utf8(output.stderr).unwrap()
}

/// Waits until `check` gives something.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(30));
    }
}

/// A process that is ended with its test.
pub(crate) struct Running(pub(crate) Child);

impl Running {
    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id().cast_signed()), signal).unwrap();
    }

    /// Sends SIGTERM, and says whether it ended well.
    pub(crate) fn stop(&mut self) -> bool {
        if self.0.try_wait().unwrap().is_none() {
            self.signal(Signal::SIGTERM);
        }
        self.0.wait().unwrap().success()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop();
    }
}

pub(crate) struct Rig {
    pub(crate) bed: Bed,
    pub(crate) enb: Enb,
    /// All that the store knows, attached.
    pub(crate) phones: Vec<Phone>,
    pub(crate) config: PathBuf,
}

impl Rig {
    /// On loopback, which needs no privilege.
    pub(crate) fn new(phones: u32) -> Self {
        Self::on(Network::loopback(), phones, |_| {})
    }

    pub(crate) fn on(network: Network, phones: u32, adjust: impl FnOnce(&mut EnbConfig)) -> Self {
        let (mut bed, setup) = (Bed::new(network).unwrap(), Setup::for_phones(S1N2.into(), phones, 2));
        bed.start(&setup).unwrap();
        let mut enb = EnbConfig::new(setup.settings.gateway.plmn, 1, bed.site.enbs[0]);
        adjust(&mut enb);
        let enb = bed.peers.ran.add_enb(enb);
        let phones = bed.add_phones(1..=phones, Profile::default(), &[enb]);
        let config = bed.gateway().unwrap().config_file();
        let mut rig = Self { bed, enb, phones, config };
        rig.until("S1 setup", |rig| rig.bed.peers.ran.enb(enb).up);
        assert!(rig.bed.attach(&rig.phones).unwrap(), "{}", rig.log());
        rig.until("the attaches", |rig| rig.succeeded("attach") == rig.phones.len() as u64);
        rig
    }

    /// Keeps the peers going until `done`.
    #[track_caller]
    pub(crate) fn until(&mut self, what: &str, mut done: impl FnMut(&mut Self) -> bool) {
        let deadline = Instant::now() + PATIENCE;
        while !done(self) {
            assert!(Instant::now() < deadline, "gave up waiting for {what}\n{}", self.log());
            self.bed.run_for(Duration::from_millis(30)).unwrap();
        }
    }

    pub(crate) fn tell(&mut self, command: ran::Command) {
        self.bed.peers.ran.command(self.bed.now(), command).unwrap();
    }

    /// Lets every phone connect, attaching again if it must, and checks that its ping is answered.
    #[track_caller]
    pub(crate) fn serve_all(&mut self) {
        self.until("all phones to connect", |rig| {
            for &phone in &rig.phones {
                // A phone that is connected, or in the middle of a procedure, refuses.
                let _ = rig.bed.peers.ran.command(rig.bed.now(), ran::Command::Connect(phone));
            }
            let phones = rig.phones.len();
            rig.metric("s1n2_tunnels", "") == 2 * phones as u64
                && rig.phones.iter().map(|&phone| rig.bed.peers.ran.phone(phone)).all(|phone| {
                    !phone.busy && phone.connection.is_some_and(|connection| !connection.erabs.is_empty())
                })
        });
        assert!(self.bed.ping(&self.phones).unwrap(), "{}", self.log());
    }

    /// `s1n2` with this gateway's file.
    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(S1N2);
        command.args(arguments).arg("--config").arg(&self.config);
        command
    }

    /// Runs a command to its end while the peers go on.
    pub(crate) fn operate(&mut self, arguments: &[&str]) -> String {
        let (mut command, host) = (self.command(arguments), self.bed.network.gateway.clone());
        let operator = std::thread::spawn(move || host.run(|| std::io::Result::Ok(succeed(&mut command))));
        while !operator.is_finished() {
            // The bed takes it for an error when the gateway stops.
            let _ = self.bed.run_for(Duration::from_millis(10));
        }
        operator.join().unwrap().unwrap()
    }

    pub(crate) fn status(&mut self) -> Value {
        serde_json::from_str(&self.operate(&["status", "--json"])).unwrap()
    }

    /// The sum of a metric's series that have `label`; 0 while the gateway does not answer.
    pub(crate) fn metric(&mut self, name: &str, label: &str) -> u64 {
        self.bed.gateway().unwrap().metrics().map_or(0, |metrics| metrics.sum(name, label))
    }

    pub(crate) fn succeeded(&mut self, procedure: &str) -> u64 {
        self.metric("s1n2_procedures_total", &format!(r#"procedure="{procedure}",outcome="success""#))
    }

    pub(crate) fn signal(&mut self, signal: Signal) {
        kill(self.bed.gateway().unwrap().pid().unwrap(), signal).unwrap();
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.config.with_extension("log")).unwrap()
    }

    pub(crate) fn state(&self, name: &str) -> PathBuf {
        self.config.with_file_name("s1n2-state").join(name)
    }
}
