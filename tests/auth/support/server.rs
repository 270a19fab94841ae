//! A running `s1n2 auth`: its log, its addresses and its HTTP.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) struct Server {
    child: Child,
    lines: Receiver<String>,
    /// Every event so far.
    pub(crate) log: Vec<Value>,
}

impl Server {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().expect("s1n2 runs");
        let stdout = BufReader::new(child.stdout.take().expect("it is piped"));
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            stdout.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        let mut server = Self { child, lines, log: Vec::new() };
        server.expect("READY");
        server
    }

    /// Waits for the next event of this kind, passing over others.
    #[track_caller]
    pub(crate) fn expect(&mut self, event_id: &str) -> Value {
        while let Ok(line) = self.lines.recv_timeout(PATIENCE) {
            let event: Value = serde_json::from_str(&line).expect("each line is JSON");
            self.log.push(event.clone());
            if event["event_id"] == event_id {
                return event;
            }
        }
        let last: Vec<_> = self.log.iter().rev().take(8).rev().map(Value::to_string).collect();
        panic!("no {event_id}; the log ends with\n{}", last.join("\n"));
    }

    pub(crate) fn count(&self, event_id: &str) -> usize {
        self.log.iter().filter(|event| event["event_id"] == event_id).count()
    }

    #[track_caller]
    pub(crate) fn address(&self, role: &str) -> SocketAddr {
        let wanted = |event: &&Value| match role {
            "metrics" => event["event_id"] == "METRICS_LISTENING",
            _ => event["event_id"] == "LISTENING" && event["app"] == role,
        };
        let address = self.log.iter().find(wanted).and_then(|event| event["address"].as_str()?.parse().ok());
        address.expect("the role listens")
    }

    /// Posts to the vector route of a role.
    pub(crate) fn post(&self, role: &str, body: &str) -> Answer {
        request(self.address(role), "POST /api/v1/vector", body).expect("it answers")
    }

    pub(crate) fn metrics(&self) -> String {
        request(self.address("metrics"), "GET /metrics", "").expect("it answers").body
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).expect("it is our child");
    }

    /// Stops it as a service manager would, and reads the rest of its log.
    pub(crate) fn stop(&mut self) {
        self.signal(Signal::SIGTERM);
        self.expect("STOPPED");
        assert!(self.child.wait().is_ok_and(|status| status.success()));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) status: u16,
    pub(crate) head: String,
    pub(crate) body: String,
}

impl Answer {
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.body).expect("the body is JSON")
    }

    #[track_caller]
    pub(crate) fn assert_problem(&self, status: u16, title: &str, detail: &str) {
        let expected =
            serde_json::json!({ "type": "about:blank", "title": title, "detail": detail, "status": status });
        assert_eq!((self.status, self.json()), (status, expected));
        assert!(self.head.contains("content-type: application/problem+json"), "{}", self.head);
    }
}

/// One whole HTTP exchange, or nothing if the server goes away in it.
pub(crate) fn request(address: SocketAddr, method_and_path: &str, body: &str) -> Option<Answer> {
    let mut stream = TcpStream::connect(address).ok()?;
    stream.set_read_timeout(Some(PATIENCE)).ok()?;
    let head = "Host: test\r\nConnection: close\r\nContent-Type: application/json\r\nX-Trace-ID: a-trace";
    let request =
        format!("{method_and_path} HTTP/1.1\r\n{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    stream.write_all(request.as_bytes()).ok()?;
    let mut text = Vec::new();
    // A server that refuses a body without reading it resets the connection after its answer.
    let _ = stream.read_to_end(&mut text);
    let (head, body) = str::from_utf8(&text).ok()?.split_once("\r\n\r\n")?;
    Some(Answer { status: head.split(' ').nth(1)?.parse().ok()?, head: head.into(), body: body.into() })
}
