//! The package, from installing it to purging it.

use std::fs;
use std::path::Path;

use crate::host::{Host, Unit, command, must};
use crate::process::json;

const CONFIG: &str = "/etc/s1n2/s1n2.toml";
const STORE: &str = "/var/lib/s1n2/subscribers.db";
const GATEWAY: &str = "s1n2.service";
const AUTH: &str = "s1n2-auth.service";
const BPF: &str = "run-s1n2-bpf.mount";

/// One test, because packing and installing cost more than all of its steps.
#[test]
fn the_package_installs_runs_and_goes() {
    let Some(host) = Host::with_package() else { return };
    the_files_are_in_place();
    systemd_takes_the_units_for_hardened();
    must("s1n2 demo");
    root_adds_a_subscriber();
    the_gateway_needs_no_more_than_its_unit_gives(&host);
    every_commented_setting_works(&host);
    purging_removes_xdp_and_keeps_the_keys();
}

fn the_files_are_in_place() {
    assert_eq!(must("dpkg --verify s1n2"), "");
    assert!(must("dpkg-query --show --showformat=${Depends} s1n2").contains("libc6 (>="));
    assert_eq!(must(&format!("stat -c %a:%U:%G {CONFIG} {STORE}")), "640:root:s1n2\n600:s1n2:s1n2\n");
    let files = must("dpkg --listfiles s1n2");
    for file in ["/man1/s1n2.1.gz", "/man1/s1n2-run.1.gz", "/completions/s1n2", "/doc/s1n2/deployment.md"] {
        assert!(files.lines().any(|line| line.ends_with(file)), "{file}");
    }
}

fn systemd_takes_the_units_for_hardened() {
    let verified = command(&format!("systemd-analyze verify --man=no {GATEWAY} {AUTH} {BPF}"))
        .output()
        .expect("a result");
    let complaints = String::from_utf8_lossy(&verified.stderr);
    assert!(verified.status.success() && !complaints.contains("s1n2"), "{complaints}");
    for unit in [GATEWAY, AUTH] {
        must(&format!("systemd-analyze security --offline=true --threshold=20 {unit}"));
    }
}

fn root_adds_a_subscriber() {
    let key = "0f".repeat(16);
    must(&format!("s1n2 subscriber add 001010000000001 --ki {key} --opc {key}"));
    assert_eq!(json(&mut command("runuser -u s1n2 -- s1n2 subscriber list"))[0]["imsi"], "001010000000001");
}

fn the_gateway_needs_no_more_than_its_unit_gives(host: &Host) {
    let mount = Unit::read(BPF);
    let [kind, options, what, place] =
        ["Type", "Options", "What", "Where"].map(|key| mount.get(key).expect(key));
    must(&format!("mount --mkdir -t {kind} -o {options} {what} {place}"));
    for _ in ["the first start", "after a crash"] {
        let gateway = host.start(GATEWAY, "ready: ");
        assert!(host.log(GATEWAY).contains("user plane: xdp-"), "{}", host.log(GATEWAY));
        must("s1n2 status");
        drop(gateway);
        assert!(has_xdp(), "XDP must outlive the process: {}", host.log(GATEWAY));
        assert_eq!(
            must(&format!("ls {place}")).lines().filter(|name| name.parse::<u32>().is_ok()).count(),
            1
        );
    }
}

fn every_commented_setting_works(host: &Host) {
    let is_setting = |line: &&str| !line.is_empty() && !line.starts_with(' ');
    let shipped = fs::read_to_string(CONFIG).expect("the configuration");
    let lines: Vec<_> =
        shipped.lines().map(|line| line.strip_prefix('#').filter(is_setting).unwrap_or(line)).collect();
    fs::write(CONFIG, lines.join("\n")).expect("the configuration");
    let _services = [host.start(GATEWAY, "ready: "), host.start(AUTH, "MIS_LISTENING")];
    let key = "--k 0102030405060708090a0b0c0d0e0f10 --opc 1112131415161718191a1b1c1d1e1f20";
    must(&format!("s1n2 oap register --id 12345 {key} --timeout 60"));
}

fn purging_removes_xdp_and_keeps_the_keys() {
    assert!(has_xdp());
    must("dpkg --purge --no-triggers s1n2");
    assert!(!has_xdp());
    let left = ["/usr/bin/s1n2", CONFIG, "/var/lib/s1n2/state", STORE].map(|file| Path::new(file).exists());
    assert_eq!(left, [false, false, false, true]);
}

fn has_xdp() -> bool {
    must("ip link show dev site").contains("xdp")
}
