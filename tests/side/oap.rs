//! The OAP server, with Osmocom's client and with ours.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use nix::sched::{CloneFlags, unshare};
use s1n2_testkit::{root, tool};
use serde_json::json;
use tempfile::TempDir;

use crate::process::{Background, PATIENCE, eventually, json, run, s1n2};
use crate::service::Service;

const K: &str = "0102030405060708090a0b0c0d0e0f10";
const OPC: &str = "1112131415161718191a1b1c1d1e1f20";
const WRONG_K: &str = "ff02030405060708090a0b0c0d0e0f10";

fn server(settings: &str) -> Service {
    let clients = format!("[{{ id = 12345, k = '{K}', opc = '{OPC}' }}, {{ id = 7, challenge = false }}]");
    Service::start("oap", &format!("clients = {clients}\n{settings}"))
}

fn register(server: &Service, words: &str) -> Command {
    let mut command = s1n2(&format!("oap register --server {} --timeout 60 {words}", server.address()));
    command.env("S1N2_OAP_K", K).env("S1N2_OAP_OPC", OPC);
    command
}

/// Waits until the server lists so many registrations, and returns the first.
fn listed(server: &Service, count: usize) -> serde_json::Value {
    eventually("the registrations", || {
        let list = json(&mut server.command("oap list"));
        (list.as_array()?.len() == count).then(|| list[0].clone())
    })
}

/// Our server and an osmo-sgsn with this key. It opens fixed ports, so both get a network of their own.
fn with_sgsn(k: &str, settings: &str) -> Option<(Service, Background, TempDir)> {
    let (sgsn, ip) = (tool("osmo-sgsn")?, tool("ip").filter(|_| root())?);
    // This moves only the test's own thread, and what it starts.
    unshare(CloneFlags::CLONE_NEWNET).expect("a network namespace");
    run(Command::new(ip).args(["link", "set", "lo", "up"])).expect("loopback");
    let (server, folder) = (server(settings), TempDir::new().expect("a folder"));
    let address = server.address().replace(':', "\n gsup remote-port ");
    let config = format!(
        "log stderr\n logging filter all 1\n logging color 0\n logging level loap debug\n\
         sgsn\n gtp local-ip 127.0.0.1\n ggsn 0 remote-ip 127.0.0.2\n auth-policy remote\n \
         gsup remote-ip {address}\n gsup oap-id 12345\n gsup oap-k {k}\n gsup oap-opc {OPC}\n\
         ns\n bind udp local\n  listen 127.0.0.1 23000\n"
    );
    fs::write(folder.path().join("sgsn.cfg"), config).expect("a configuration");
    let log = File::create(folder.path().join("log")).expect("a log");
    let sgsn =
        Background::spawn(Command::new(sgsn).args(["-c", "sgsn.cfg"]).current_dir(&folder).stderr(log));
    Some((server, sgsn, folder))
}

#[test]
fn osmo_sgsn_registers() {
    let Some((server, sgsn, _folder)) = with_sgsn(K, "") else { return };
    let event = server.event("OAP_REGISTERED");
    assert_eq!([&event["app"], &event["client_id"], &event["challenged"]], ["oap-server", "12345", "true"]);
    eventually("its name", || (listed(&server, 1)["unit_name"] == "SGSN-00-00-00-00-00-00").then_some(()));
    server.expect_metric("s1n2_oap_registered 1");
    drop(sgsn);
    listed(&server, 0);
}

#[test]
fn osmo_sgsn_with_a_wrong_key_is_not_registered() {
    let Some((server, _sgsn, folder)) = with_sgsn(WRONG_K, "challenge_timeout_s = 1") else { return };
    eventually("the mismatch", || fs::read_to_string(folder.path().join("log")).ok()?.find("AUTN mismatch"));
    assert_eq!(server.event("OAP_TIMEOUT")["client_id"], "12345");
    listed(&server, 0);
    assert!(!server.log().contains("OAP_REGISTERED"));
}

#[test]
fn a_resynchronised_sqn_survives_a_crash() {
    let mut server = server("");
    assert_eq!(
        json(&mut register(&server, "--id 12345")),
        json!({ "id": 12345, "challenged": true, "sqn": 42 })
    );
    assert_eq!(json(&mut register(&server, "--id 12345 --sqn 1000"))["sqn"], 1032);
    let event = server.event("OAP_RESYNC");
    assert_eq!([&event["sqn_old"], &event["sqn_new"]], ["42", "1032"]);
    assert!(!server.log().contains(K) && !server.log().contains(OPC));
    server.restart();
    assert_eq!(json(&mut register(&server, "--id 12345"))["sqn"], 1064);
}

#[test]
fn the_client_says_why_it_failed() {
    let server = server("");
    for (words, cause) in [
        (format!("--id 12345 --k {WRONG_K}"), "K or OPc for this ID differs"),
        ("--id 9".into(), "cause 0x02 (the client ID is unknown"),
        ("--id 7".into(), "without a challenge"),
    ] {
        let error = run(&mut register(&server, &words)).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(server.event("OAP_CHALLENGE_ERR")["cause"], "0x14");
    server.expect_metric("s1n2_oap_registrations_total{outcome=\"unknown_client\"} 4");
    assert_eq!(server.event("OAP_UNCHALLENGED")["level"], "WARN");
    assert_eq!(json(&mut register(&server, "--id 7 --allow-unchallenged"))["challenged"], false);

    let error = run(&mut server.command("misauth blacklist list")).unwrap_err();
    assert!(error.contains("started without [misauth]"), "{error}");
}

#[test]
fn connections_are_listed_and_bounded() {
    let server = server("connection_limit = 2");
    let hold = || Background::spawn(register(&server, "--id 12345 --hold").stdout(Stdio::null()));
    let mut held = vec![hold(), hold()];
    assert_eq!(listed(&server, 2)["id"], 12345);
    assert_eq!(run(&mut server.command("oap list")).unwrap().matches("\n12345  127.").count(), 2);
    run(&mut register(&server, "--id 12345")).unwrap_err();
    assert_eq!(server.event("OAP_DISCONNECTED")["reason"], "connection_limit");
    held.pop();
    eventually("a free connection", || run(&mut register(&server, "--id 12345")).ok());
}

#[test]
fn a_silent_peer_is_pinged_and_then_closed() {
    let server = server("idle_timeout_s = 3");
    let (mut stream, mut heard) = (TcpStream::connect(server.address()).unwrap(), vec![]);
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(&[0xff, 0xff, 0xee]).unwrap();
    stream.read_to_end(&mut heard).unwrap();
    // A host that stalls for two seconds goes straight to closing.
    assert!(["0007fe040108010101000001fe00", "0007fe04010801010100"].contains(&hex::encode(heard).as_str()));
    assert_eq!(server.event("OAP_DISCONNECTED")["reason"], "idle");
}

#[test]
fn osmo_auc_gen_makes_the_same_challenge() {
    let Some(auc_gen) = tool("osmo-auc-gen") else { return };
    let server = server("");
    let mut stream = TcpStream::connect(server.address()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(&hex::decode("0006ee060430023039".repeat(2)).unwrap()).unwrap();
    let mut heard = [0; 10 + 2 * 41];
    stream.read_exact(&mut heard).unwrap();
    let (first, second) = heard[10..].split_at(41);
    assert_ne!(first[7..23], second[7..23], "RAND must be fresh");
    let words = format!("-3 -a milenage -k {K} -o {OPC} -f 0000 -s 42 -r {}", hex::encode(&first[7..23]));
    let vector = run(Command::new(auc_gen).args(words.split(' '))).unwrap();
    assert!(vector.contains(&format!("AUTN:\t{}", hex::encode(&first[25..]))), "{vector}");
}
