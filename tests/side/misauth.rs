//! MISAUTH servers and proxies, each a process of its own.

use std::fs;
use std::net::UdpSocket;
use std::process::Command;

use s1n2_testkit::tool;
use serde_json::json;

use crate::process::{eventually, json, run, s1n2};
use crate::service::Service;

const PASSWORD: &str = "correct horse";

fn server(secret: &str, settings: &str) -> Service {
    let client = format!("{{ address = '127.0.0.1', secret = '{secret}', verify_request = true }}");
    Service::start("misauth", &format!("clients = [{client}]\n{settings}"))
}

fn home(secret: &str) -> Service {
    let user = format!("{{ account = 'alice@example.net', password = '{PASSWORD}', groups = [7] }}");
    server(secret, &format!("domains = ['example.net']\nusers = [{user}]"))
}

/// A proxy for these servers and their secrets, the first being preferred.
fn proxy(secret: &str, upstreams: &[(&Service, &str)]) -> Service {
    let mut settings =
        "domains = ['proxy.test']\nsilence_s = 2\n[[misauth.routes]]\ndomain = 'example.net'\n".to_owned();
    for (priority, (upstream, secret)) in upstreams.iter().enumerate() {
        let address = upstream.address();
        settings += &format!(
            "[[misauth.routes.servers]]\naddress = '{address}'\nsecret = '{secret}'\npriority = {priority}\n"
        );
    }
    server(secret, &settings)
}

fn request(server: &Service, words: &str) -> Command {
    let mut command = s1n2(&format!("misauth request --account alice@example.net --group 3,7 {words}"));
    command.args(["--server", &server.address()]);
    command.env("S1N2_MISAUTH_SECRET", "br-secret").env("S1N2_MISAUTH_PASSWORD", PASSWORD);
    command
}

#[test]
fn a_key_crosses_two_proxies() {
    let Some(openssl) = tool("openssl") else { return };
    let hmac = |data: &[u8]| {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, data).unwrap();
        run(Command::new(&openssl).args(["dgst", "-md5", "-r", "-hmac", PASSWORD]).arg(file.path())).unwrap()
            [..32]
            .to_owned()
    };
    let home = home("third-secret");
    let second = proxy("second-secret", &[(&home, "third-secret")]);
    let first = proxy("br-secret", &[(&second, "second-secret")]);

    // OpenSSL is the mobile node, and the client never sees the password.
    let proof = format!("--auth-data 0102 --key-nonce 0304 --auth-hash {}", hmac(&[1, 2]));
    let mut command = request(&first, &format!("{proof} --br-address 192.0.2.1 --timeout 60"));
    assert_eq!(json(command.env_remove("S1N2_MISAUTH_PASSWORD"))["session_key"], hmac(&[3, 4]));
    assert_eq!(json(&mut request(&first, "--timeout 60"))["key_verified"], true);
    let rejected = run(&mut request(&first, "--password wrong --timeout 60")).unwrap_err();
    assert!(rejected.starts_with("rejected by"), "{rejected}");

    let event = home.event("MIS_ACCEPT");
    assert_eq!(
        [&event["app"], &event["nai"], &event["br_address"]],
        ["misauth-server", "alice@example.net", "192.0.2.1"]
    );
    assert_eq!(home.event("MIS_REJECT")["reason"], "bad_hash");
    assert_eq!(second.event("MIS_PROXY_FORWARD")["upstream"], home.address());
    assert_eq!(first.event("MIS_PROXY_REPLY")["code"], "2");
    let logs = [first.log(), second.log(), home.log()].concat();
    assert!([PASSWORD, "-secret", &hmac(&[3, 4])].iter().all(|secret| !logs.contains(secret)));
}

#[test]
fn requests_leave_a_stopped_server_and_return() {
    // The spare knows no one, so each reply shows who gave it.
    let (mut preferred, spare) = (home("one"), server("two", "domains = ['example.net']"));
    let proxy = proxy("br-secret", &[(&preferred, "one"), (&spare, "two")]);
    let three_in_a_row = |reply: &str| {
        let next = || run(&mut request(&proxy, "--timeout 0.5")).unwrap_or_else(|failure| failure);
        eventually(reply, || (0..3).all(|_| next().starts_with(reply)).then_some(()));
    };
    three_in_a_row("accepted");
    preferred.kill();
    three_in_a_row("rejected");
    preferred.restart();
    three_in_a_row("accepted");
}

#[test]
fn the_operator_lists_and_clears_the_blacklist() {
    let home = home("br-secret");
    let from = |place: &str| run(&mut request(&home, &format!("--timeout 60 --location {place}"))).is_ok();
    let (tokyo, santiago) = ("35.68,139.77", "-33.45,-70.67");
    assert_eq!([from(tokyo), from(santiago), from(tokyo)], [true, false, false]);
    let listed = json(&mut home.command("misauth blacklist list"));
    assert_eq!(listed[0]["account"], "alice@example.net");
    assert_eq!(listed[0]["distance_m"], home.event("MIS_BLACKLISTED")["distance_m"]);
    assert!(run(&mut home.command("misauth blacklist list")).unwrap().contains("\nalice@example.net  "));

    assert_eq!(json(&mut home.command("misauth blacklist clear bob@example.net")), json!([]));
    let cleared = run(&mut home.command("misauth blacklist clear alice@EXAMPLE.net"));
    assert_eq!(cleared.unwrap(), "cleared alice@example.net\n");
    assert_eq!([from(santiago), from(tokyo)], [true, false]);
    run(&mut home.command("misauth blacklist clear")).unwrap();
    assert_eq!(json(&mut home.command("misauth blacklist list")), json!([]));
}

#[test]
fn the_client_needs_only_one_of_its_servers() {
    let (home, silent) = (home("br-secret"), UdpSocket::bind("127.0.0.1:0").unwrap());
    let words =
        format!("--timeout 60 --server {} --secret other --secret br-secret", silent.local_addr().unwrap());
    assert_eq!(json(&mut request(&home, &words))["server"], home.address());
}

#[test]
fn bad_datagrams_are_dropped_and_counted() {
    let home = home("br-secret");
    for (source, reason) in [("127.0.0.1:0", "malformed"), ("127.0.0.2:0", "unknown_client")] {
        UdpSocket::bind(source).unwrap().send_to(&[1; 19], home.address()).unwrap();
        home.expect_metric(&format!("s1n2_misauth_drops_total{{reason=\"{reason}\"}} 1"));
    }
    let error = run(&mut request(&home, "--secret wrong --timeout 0.2")).unwrap_err();
    assert!(error.contains("no reply in time"), "{error}");
    home.expect_metric("s1n2_misauth_drops_total{reason=\"bad_authenticator\"} 1");
}
