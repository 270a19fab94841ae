//! A Valkey server of our own, on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

pub(crate) const PASSWORD: &str = "p@ss/word";

pub(crate) struct Valkey {
    program: PathBuf,
    pub(crate) child: Child,
    pub(crate) port: u16,
}

impl Valkey {
    pub(crate) fn start() -> Option<Self> {
        let program = s1n2_testkit::tool("valkey-server")?;
        // Another process may take the port between our look and the server's bind.
        let started = (0..20).find_map(|_| {
            let port = TcpListener::bind("127.0.0.1:0").ok()?.local_addr().ok()?.port();
            Some(Self { child: launch(&program, port)?, program: program.clone(), port })
        });
        Some(started.expect("Valkey starts"))
    }

    pub(crate) fn url(&self) -> String {
        format!("redis://:{}@127.0.0.1:{}", PASSWORD.replace('@', "%40").replace('/', "%2F"), self.port)
    }

    pub(crate) fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Starts again, empty, on the same port.
    pub(crate) fn restart(&mut self) {
        self.kill();
        self.child = launch(&self.program, self.port).expect("Valkey starts again");
    }

    /// The strings and numbers in the answer to an inline command.
    pub(crate) fn ask(&self, command: &str) -> Vec<String> {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).expect("Valkey listens");
        write!(stream, "AUTH {PASSWORD}\r\n{command}\r\nQUIT\r\n").expect("Valkey reads");
        let lines = BufReader::new(stream).lines().map_while(Result::ok);
        let values = lines.filter(|line| !line.starts_with(['*', '$', '+']));
        values.map(|line| line.trim_start_matches(':').into()).collect()
    }
}

fn launch(program: &Path, port: u16) -> Option<Child> {
    let mut child = Command::new(program)
        .args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--requirepass", PASSWORD])
        .args(["--save", "", "--appendonly", "no"])
        .stdout(Stdio::piped())
        .spawn()
        .expect("valkey-server runs");
    let log = BufReader::new(child.stdout.as_mut().expect("its output is piped"));
    if log.lines().map_while(Result::ok).any(|line| line.contains("Ready to accept")) {
        return Some(child);
    }
    let _ = child.wait();
    None
}

impl Drop for Valkey {
    fn drop(&mut self) {
        self.kill();
    }
}
