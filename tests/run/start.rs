//! Starting from a file or from the C gateway's environment, and stopping.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;

use s1n2_sim::core::{K, OPC};
use s1n2_sim::ran::Profile;
use s1n2_testbed::{Bed, Network};
use serde_json::Value;
use tempfile::tempdir;

use crate::rig::{PATIENCE, Running, S1N2, refusal, succeed};

/// A gateway that needs no privilege, at an address of its own.
fn lone_gateway(more: &str) -> String {
    let address = format!("127.{}.{}.1", rand::random_range(1..255), rand::random::<u8>());
    format!(
        "# 基地局\nplmn = \"999-070\"\nsctp = \"udp\"\n[s1]\naddress = \"{address}\"\n\
         [n2]\naddress = \"{address}\"\namfs = [\"localhost\"]\n\
         [datapath]\nmode = \"socket\"\n[metrics]\nlisten = \"127.0.0.1:0\"\n{more}"
    )
}

fn s1n2(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(S1N2);
    command.env_clear().current_dir(folder).args(arguments);
    command
}

/// Starts `s1n2 run`, and waits for it as systemd would.
fn start(folder: &Path, run: &mut Command) -> Running {
    let (sockets, log) = (tempdir().unwrap(), folder.join("log"));
    let manager = UnixDatagram::bind(sockets.path().join("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    run.env("NOTIFY_SOCKET", sockets.path().join("notify")).stderr(File::create(&log).unwrap());
    let (gateway, mut state) = (Running(run.spawn().unwrap()), [0; 7]);
    assert!(manager.recv(&mut state).is_ok() && &state == b"READY=1", "{}", fs::read_to_string(log).unwrap());
    gateway
}

#[test]
fn a_bad_file_gets_one_line_and_changes_nothing() {
    let folder = tempdir().unwrap();
    for (more, expected) in [
        (
            "[limits]\nphone = 5\n",
            "s1n2: s1n2.toml:14: unknown key `phone` in [limits]; did you mean `phones`?\n",
        ),
        ("[limits]\nphones = 0\n", "s1n2: s1n2.toml:14: limits.phones: 0 is not from 1 to 8388608\n"),
    ] {
        fs::write(folder.path().join("s1n2.toml"), lone_gateway(more)).unwrap();
        assert_eq!(refusal(&mut s1n2(folder.path(), &["run"])), expected);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
    assert!(refusal(&mut s1n2(folder.path(), &["run", "--config", "none.toml"])).contains("none.toml"));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let text = lone_gateway("").replace('\n', "\r\n");
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let shift_jis = [b"# \x8a\xee\x92\x6e\x8b\xc7", &text.as_bytes()["# 基地局".len()..]].concat();
    for octets in [format!("\u{feff}{text}").into_bytes(), utf16, shift_jis] {
        let folder = tempdir().unwrap();
        fs::write(folder.path().join("s1n2.toml"), octets).unwrap();
        let mut gateway = start(folder.path(), &mut s1n2(folder.path(), &["run"]));
        assert!(succeed(&mut s1n2(folder.path(), &["status"])).contains("PLMN 999-070"));
        assert!(gateway.stop());
    }
}

#[test]
fn one_gateway_holds_the_state_directory_until_it_is_stopped() {
    let root = tempdir().unwrap();
    // Longer than a socket's address can be.
    let folder = root.path().join("long".repeat(30));
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join("s1n2.toml"), lone_gateway("[log]\nformat = \"json\"\n")).unwrap();
    let mut gateway = start(&folder, &mut s1n2(&folder, &["run"]));
    let mode =
        |name| fs::metadata(folder.join("s1n2-state").join(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!([".", "contexts", "control.sock"].map(mode), [0o700, 0o600, 0o600]);
    assert!(refusal(&mut s1n2(&folder, &["run"])).contains("a gateway is already running"));

    assert_eq!(succeed(&mut s1n2(&folder, &["stop"])), "The gateway has stopped.\n");
    assert!(gateway.0.wait().unwrap().success());
    assert_eq!(succeed(&mut s1n2(&folder, &["stop"])), "No gateway is running.\n");
    assert!(refusal(&mut s1n2(&folder, &["status"])).contains("no gateway is running"));
    let log = fs::read_to_string(folder.join("log")).unwrap();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["message"] == "stopped"), "{log}");
}

#[test]
fn the_environment_and_key_file_of_the_c_gateway_attach_a_phone() {
    if !s1n2_testkit::root() {
        return;
    }
    let (folder, mut bed) = (tempdir().unwrap(), Bed::new(Network::isolated().unwrap()).unwrap());
    let (k, opc) = (hex::encode(K), hex::encode(OPC));
    let keys = format!(
        "subscribers:\n  - imsi: \"001010000000001\"\n    ki: \"{k}\"\n    opc: \"{opc}\"\nsecurity:\n  a: 1\n"
    );
    fs::write(folder.path().join("auth_keys.yaml"), keys).unwrap();
    let mut run = s1n2(folder.path(), &["run"]);
    run.env("AMF_IP", bed.site.upf.to_string());
    run.envs([
        ("S1C_BIND_ADDR", "0.0.0.0"),
        ("S1N2_LOG_LEVEL", "DEBUG"),
        ("AUTH_CONFIG_FILE", "auth_keys.yaml"),
    ]);
    let _gateway = bed.network.gateway.run(|| std::io::Result::Ok(start(folder.path(), &mut run))).unwrap();

    let enb = bed.add_enb(0).unwrap();
    let phones = bed.add_phones(1..=1, Profile::default(), &[enb]);
    let served = bed.attach(&phones).unwrap() && bed.ping(&phones).unwrap();
    let log = fs::read_to_string(folder.path().join("log")).unwrap().to_lowercase();
    assert!(served && log.contains("attachrequest") && log.contains("001010********1"), "{log}");
    assert!([&k, &opc, "001010000000001"].iter().all(|secret| !log.contains(*secret)), "{log}");
}
