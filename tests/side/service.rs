//! A running `s1n2 auth`, and the commands that talk to it.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering};

use serde_json::Value;
use tempfile::TempDir;

use crate::process::{Background, PATIENCE, eventually, s1n2};

pub(crate) struct Service {
    process: Option<Background>,
    folder: TempDir,
    /// A loopback address of its own, on which every port is free, also after a restart.
    ip: Ipv4Addr,
}

impl Service {
    /// Starts a service with one table, which listens at `address()`.
    pub(crate) fn start(table: &str, settings: &str) -> Self {
        static STARTED: AtomicU8 = AtomicU8::new(1);
        let [_, _, high, low] = std::process::id().to_be_bytes();
        let ip = Ipv4Addr::new(127, high | 0x80, low, STARTED.fetch_add(1, Ordering::Relaxed));
        let mut service = Self { process: None, folder: TempDir::new().expect("a folder"), ip };
        let config = format!(
            "subscribers.store = 'subscribers.db'\nauth.metrics_listen = '{ip}:9413'\n\
             [{table}]\nlisten = '{}'\n{settings}",
            service.address()
        );
        fs::write(service.folder.path().join("s1n2.toml"), config).expect("a configuration");
        service.restart();
        service
    }

    pub(crate) fn address(&self) -> String {
        format!("{}:14222", self.ip)
    }

    /// Kills it, so that it has no chance to tidy up.
    pub(crate) fn kill(&mut self) {
        self.process = None;
    }

    pub(crate) fn restart(&mut self) {
        self.kill();
        let log = File::create(self.folder.path().join("log")).expect("a log");
        self.process = Some(Background::spawn(self.command("auth").stdout(log)));
        eventually("the service to start", || self.metrics());
    }

    /// A command that reads the service's configuration.
    pub(crate) fn command(&self, words: &str) -> Command {
        let mut command = s1n2(words);
        command.current_dir(self.folder.path());
        command
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).expect("a log")
    }

    /// Waits for the first event with this ID.
    pub(crate) fn event(&self, id: &str) -> Value {
        let is_it =
            |line: &str| serde_json::from_str::<Value>(line).ok().filter(|event| event["event_id"] == id);
        eventually(id, || self.log().lines().find_map(is_it))
    }

    /// Waits for a line of the metrics.
    pub(crate) fn expect_metric(&self, line: &str) {
        eventually(line, || self.metrics().filter(|metrics| metrics.lines().any(|found| found == line)));
    }

    fn metrics(&self) -> Option<String> {
        let (mut stream, mut answer) = (TcpStream::connect((self.ip, 9413)).ok()?, String::new());
        stream.set_read_timeout(Some(PATIENCE)).ok()?;
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").ok()?;
        stream.read_to_string(&mut answer).ok().map(|_| answer)
    }
}
