//! The commands that keep subscribers, policies and clients.

use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use crate::support::eapol::{AKA, Peer};
use crate::support::{IMSI, KI, OP, OPC, RADIUS, SECRET, Site, on_both_stores};

on_both_stores!(
    a_subscriber_is_added_changed_and_removed,
    an_export_imports_again,
    an_import_replaces_only_on_request,
    a_bad_import_names_each_line_and_writes_nothing,
    keys_are_encrypted_at_rest,
);

fn a_subscriber_is_added_changed_and_removed(site: &Site) {
    let audit: Value =
        serde_json::from_str(&site.ok(&format!("subscriber add --imsi {IMSI} --ki {KI} --op {OP}")))
            .expect("JSON");
    let logged = ["event_id", "operation", "target_type", "target_key"].map(|field| &audit[field]);
    assert_eq!(json!(logged), json!(["AUDIT_LOG", "create", "subscriber", format!("sub:{IMSI}")]));
    site.fails(&format!("subscriber add {IMSI} --ki {OP} --opc {OP}"), "already there");
    site.ok(&format!("subscriber set {IMSI} --sqn 0000000000ab"));
    let expected = json!([{ "imsi": IMSI, "ki": KI, "opc": OPC, "amf": "8000", "sqn": "0000000000AB" }]);
    assert_eq!(site.json("subscriber list --show-keys"), expected);
    for command in ["list", "list --json", "export", &format!("show {IMSI}"), &format!("show {IMSI} --json")]
    {
        let shown = site.ok(&format!("subscriber {command}"));
        assert!(shown.contains(IMSI) && !shown.contains(KI) && !shown.contains(OPC), "{shown}");
    }
    site.ok(&format!("subscriber remove {IMSI}"));
    for action in ["remove", "show", "set --amf 8001"] {
        site.fails(&format!("subscriber {action} {IMSI}"), "there is no subscriber");
    }
}

fn an_export_imports_again(site: &Site) {
    site.ok(&format!("subscriber add {IMSI} --ki {KI} --opc {OPC}"));
    site.ok(&format!(r#"policy add {IMSI} --default DENY --rules [{{"ssid":"社内,A","action":"allow"}}]"#));
    site.ok("radius-client add 2001:DB8::0:1 --secret ==cmd|\"x\" --name ap1");
    for (kind, name) in [("subscriber", IMSI), ("policy", IMSI), ("radius-client", "2001:db8::1")] {
        let before = site.json(&format!("{kind} list --show-keys"));
        site.ok(&format!("{kind} export {kind}.csv"));
        site.fails(&format!("{kind} export {kind}.csv"), "exists");
        site.ok(&format!("{kind} remove {name}"));
        assert!(site.ok(&format!("{kind} import {kind}.csv")).ends_with("added 1\n"));
        assert_eq!(site.json(&format!("{kind} list --show-keys")), before);
    }
    assert!(
        site.ok("radius-client export --show-keys").contains(r#","'==cmd|""x""","#),
        "a formula stays text"
    );
    assert_eq!(
        site.path("subscriber.csv").metadata().expect("it is there").permissions().mode() & 0o777,
        0o600
    );
}

fn an_import_replaces_only_on_request(site: &Site) {
    site.ok(&format!("subscriber add {IMSI} --ki {OP} --opc {OP} --sqn 000000001000"));
    let rows: String = (1..=2500).map(|number| format!("00101{number:010},{KI},{OPC}\n")).collect();
    site.write("sims.csv", format!("imsi,ki,opc\n{rows}"));
    let first = || {
        ["ki", "sqn"].map(|field| site.json(&format!("subscriber show {IMSI} --show-keys"))[field].clone())
    };
    assert!(site.ok("subscriber import sims.csv").contains("added 2499, skipped 1"));
    assert_eq!(first(), [OP, "000000001000"]);
    assert!(site.ok("subscriber import sims.csv --overwrite").contains("added 0, replaced 2500"));
    assert_eq!(first(), [KI, "000000001000"], "a file without SQNs winds none back");
    assert_eq!(site.ok("subscriber list").lines().count(), 2501);
}

fn a_bad_import_names_each_line_and_writes_nothing(site: &Site) {
    let lines = [
        (format!("{IMSI},{KI},{OPC},8000,000000000000"), ""),
        (format!("1010000000002,{KI},{OPC}"), "leading zeros"),
        (String::new(), ""),
        (format!("1.01E+12,{KI},{OPC}"), "turned into a number by a spreadsheet"),
        (format!("001010000000003,{KI},{OPC},8000,20"), "sqn has 2 of 12"),
        (format!("001010000000004,{},{OPC}", &KI[1..]), "ki has 31 hex digits"),
        (format!("001010000000005,{KI}"), "opc"),
        (format!("{KI},{IMSI},{OPC}"), "imsi is not 15"),
        (format!("{IMSI},{KI},{OPC}"), "already on line 2"),
        (format!("001010000000006,{KI},{OPC},,,\"a note\n001010000000007,{KI},{OPC}"), "never closed"),
    ];
    site.write(
        "sims.csv",
        lines.iter().fold("imsi,ki,opc,amf,sqn\r\n".to_owned(), |file, (line, _)| file + line + "\r\n"),
    );
    let message = site.fails("subscriber import sims.csv", "nothing was imported: 8 lines are wrong");
    for ((_, cause), number) in lines.iter().zip(2..).filter(|((_, cause), _)| !cause.is_empty()) {
        let named =
            |line: &str| line.starts_with(&format!("sims.csv: line {number}: ")) && line.contains(cause);
        assert!(message.lines().any(named), "line {number}: {cause}\n{message}");
    }
    assert!(!message.contains(&KI[1..]) && !message.contains(OPC));
    assert_eq!(site.json("subscriber list"), json!([]));
}

fn keys_are_encrypted_at_rest(site: &Site) {
    site.add_sim();
    site.ok(&format!("radius-client add 127.0.0.1 --secret {SECRET} --name ap1"));
    let at_rest = || match &site.valkey {
        Some(valkey) => valkey.ask(&format!("HVALS sub:{IMSI}\r\nHVALS client:127.0.0.1")).concat(),
        None => ["", "-wal"]
            .map(|part| std::fs::read(site.path(&format!("subscribers.db{part}"))).unwrap_or_default())
            .concat()
            .escape_ascii()
            .to_string(),
    };
    let readable = || [KI, OPC, SECRET].map(|secret| at_rest().contains(secret));
    assert_eq!(readable(), [true; 3]);
    let encrypted = "encryption_key_file = 'store.key'\n";
    site.configure(encrypted);
    site.fails("subscriber list", "s1n2 subscriber encrypt");
    site.ok("subscriber encrypt");
    site.ok(&format!("subscriber add 001010000000002 --ki {KI} --opc {OPC}"));
    assert_eq!(readable(), [false; 3]);
    assert_eq!(site.json(&format!("subscriber show {IMSI} --show-keys"))["ki"], KI);
    if s1n2_testkit::tool("eapol_test").is_some() {
        let server = site.serve(&format!("{encrypted}{RADIUS}fast_reauthentication = true"));
        assert!(Peer { again: 1, ..Peer::of(AKA) }.run(server.address("auth-server")).accepted);
    }
    site.write("store.key", "ab".repeat(32));
    site.fails("subscriber list", "does not open it");
    std::fs::remove_file(site.path("store.key")).expect("it is there");
    site.fails("subscriber encrypt", "restore its key file");
    site.configure(RADIUS);
    site.fails("auth", "encryption_key_file is not set");
}
