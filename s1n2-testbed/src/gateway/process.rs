//! A child `s1n2` that serves HTTP, and cannot outlive us.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::{Namespace, interrupt};

const PATIENCE: Duration = Duration::from_secs(60);

/// An HTTP server on some host's loopback address.
#[derive(Clone)]
pub struct Server {
    host: Namespace,
    pub(super) address: SocketAddr,
}

impl Server {
    /// One with a port that is free.
    pub(super) fn on(host: &Namespace) -> io::Result<Self> {
        Ok(Self { host: host.clone(), address: host.run(|| TcpListener::bind("127.0.0.1:0")?.local_addr())? })
    }

    pub(crate) fn connect(&self) -> io::Result<TcpStream> {
        self.host.run(|| TcpStream::connect(self.address))
    }

    /// The body of the answer, which must be a success.
    pub fn get(&self, path: &str) -> Result<String> {
        let (mut stream, mut answer) = (self.connect()?, String::new());
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: {}\r\n\r\n", self.address).as_bytes())?;
        stream.read_to_string(&mut answer)?;
        let (head, body) = answer.split_once("\r\n\r\n").context("an answer without a body")?;
        ensure!(head.split(' ').nth(1) == Some("200"), "GET {path}: {}", head.lines().next().unwrap_or(head));
        Ok(body.into())
    }
}

pub(super) struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Starts `command` on `host`. What it prints is added to `log`.
    #[expect(unsafe_code, reason = "only the child can ask to die with its parent")]
    pub(super) fn start(mut command: Command, host: &Namespace, log: PathBuf) -> Result<Self> {
        let output = File::options().create(true).append(true).open(&log)?;
        // In a group of its own, it is spared the terminal's Ctrl-C, and we stop it in good order.
        command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output).process_group(0);
        // SAFETY: the closure makes one system call, and touches no lock or heap.
        unsafe { command.pre_exec(|| Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?)) };
        let child = host.run(|| command.spawn()).with_context(|| format!("cannot start {command:?}"))?;
        Ok(Self { child, log })
    }

    pub(super) fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    /// Waits until `server` says that it is healthy.
    pub(super) fn wait_until_ready(&mut self, server: &Server) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        while let Err(error) = server.get("/health") {
            self.check()?;
            interrupt::check()?;
            ensure!(Instant::now() < deadline, "s1n2 did not become ready: {error}\n{}", self.log_tail());
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(())
    }

    /// Fails if it has ended.
    pub(super) fn check(&mut self) -> Result<()> {
        match self.child.try_wait()? {
            Some(status) => bail!("s1n2 ended ({status}):\n{}", self.log_tail()),
            None => Ok(()),
        }
    }

    /// Waits for it to end well.
    pub(super) fn finish(mut self) -> Result<()> {
        while self.child.try_wait()?.is_none() {
            interrupt::check()?;
            std::thread::sleep(Duration::from_millis(5));
        }
        if self.child.wait()?.success() { Ok(()) } else { self.check() }
    }

    /// Stops it as a service manager would.
    pub(super) fn stop(mut self) -> Result<()> {
        self.check()?;
        kill(self.pid(), Signal::SIGTERM)?;
        self.finish()
    }

    pub(super) fn log_tail(&self) -> String {
        let log = String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned();
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(15)..].join("\n")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
