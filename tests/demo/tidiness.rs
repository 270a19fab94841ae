//! The demo leaves nothing behind, however it ends.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::demo::Demo;

fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !done() {
        assert!(Instant::now() < deadline, "{what} did not happen");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The processes that `demo` has started as `s1n2 run`.
fn gateways(demo: &Child) -> Vec<String> {
    let is_gateway = |pid: &String| {
        let read = |file| fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap_or_default();
        read("status").contains(&format!("\nPPid:\t{}\n", demo.id())) && read("cmdline").contains("\0run\0")
    };
    let processes = fs::read_dir("/proc").unwrap().flatten();
    processes.map(|entry| entry.file_name().to_string_lossy().into()).filter(is_gateway).collect()
}

/// Signals a demo whose gateway runs, and returns its exit code once both have ended. The namespaces
/// have no names, so they end with these two processes.
fn end(mut demo: Child, signal: Signal) -> Option<i32> {
    let mut gateway = None;
    wait_until("the gateway's start", || {
        gateway = gateways(&demo).pop();
        gateway.is_some()
    });
    kill(Pid::from_raw(demo.id().cast_signed()), signal).unwrap();
    let code = demo.wait().unwrap().code();
    let command_line = format!("/proc/{}/cmdline", gateway.unwrap());
    wait_until("the gateway's end", || fs::read(&command_line).unwrap_or_default().is_empty());
    code
}

#[test]
fn ctrl_c_ends_the_gateway_and_removes_the_files() {
    let mut demo = Demo::new("--scenario all --json --pcap demo.pcap");
    assert_eq!(end(demo.command.spawn().unwrap(), Signal::SIGINT), Some(130));
    demo.assert_no_files_are_left();
    demo.dissect();
}

#[test]
fn even_kill_9_takes_the_gateway_along() {
    let mut demo = Demo::new("--keep 127.0.0.1:0 --json");
    assert_eq!(end(demo.command.stderr(Stdio::null()).spawn().unwrap(), Signal::SIGKILL), None);
}

#[test]
fn a_kept_demo_serves_its_metrics_until_ctrl_c() {
    let mut demo = Demo::new("--ues 3 --keep 127.0.0.1:0");
    let mut child = demo.command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut remarks = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let address = remarks
        .find_map(|line| Some(line.split_once("http://")?.1.trim_end_matches('/').to_owned()))
        .unwrap();
    wait_until("a handover", || {
        let (mut stream, mut metrics) = (TcpStream::connect(&address).unwrap(), String::new());
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut metrics).unwrap();
        metrics.contains("\ns1n2_enbs 2\n") && metrics.contains("PathSwitchRequestAcknowledge")
    });
    assert_eq!(end(child, Signal::SIGINT), Some(0));
    demo.assert_no_files_are_left();
}
