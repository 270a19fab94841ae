//! The shipped Prometheus and Grafana files, with a real Prometheus that scrapes the demo.

use std::fs::{self, File};
use std::io::Write;
use std::net::TcpListener;
use std::process::{Command, Stdio};

use s1n2_testkit::{repository, tool};
use serde_json::Value;

use crate::rig::{Rig, Running, S1N2, eventually, succeed};

fn read(path: &str) -> String {
    fs::read_to_string(repository().join(path)).unwrap()
}

/// The names of our metrics in a text.
fn metric_names(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("s1n2_") || word.starts_with("process_"))
}

#[test]
fn each_alert_fires_on_its_fault_alone() {
    let Some(promtool) = tool("promtool") else { return };
    let promtool =
        |arguments: [&str; 3]| succeed(Command::new(&promtool).current_dir(repository()).args(arguments));
    promtool(["check", "config", "deploy/prometheus/prometheus.yml"]);
    promtool(["test", "rules", "tests/observe/alerts_test.yml"]);
}

#[test]
fn the_metrics_pass_promtool_and_agree_with_the_alerts_and_the_manual() {
    let Some(promtool) = tool("promtool") else { return };
    let mut rig = Rig::new(3);
    assert!(rig.bed.ping(&rig.phones).unwrap());
    rig.until("the counters", |rig| rig.metric("s1n2_forwarded_packets_total", "") == 6);
    // An IPv4 header, an ICMP header and 56 octets.
    assert_eq!(rig.metric("s1n2_forwarded_bytes_total", "uplink"), 3 * 84);
    assert_eq!([rig.metric("s1n2_phones", "connected"), rig.metric("s1n2_amf_links", "\"up\"")], [3, 1]);

    let scrape = rig.bed.gateway().unwrap().server.get("/metrics").unwrap();
    let mut lint = Command::new(promtool).args(["check", "metrics"]).stdin(Stdio::piped()).spawn().unwrap();
    lint.stdin.take().unwrap().write_all(scrape.as_bytes()).unwrap();
    assert!(lint.wait().unwrap().success());
    assert!(!scrape.contains("00101000"));

    let (alerts, manual) = (read("deploy/prometheus/alerts.yml"), read("docs/metrics.md"));
    for name in metric_names(&alerts).chain(metric_names(&manual)) {
        assert!(metric_names(&scrape).any(|served| served == name), "{name} is not served");
    }
    for name in scrape.lines().filter(|line| line.starts_with("# TYPE")).flat_map(metric_names) {
        assert!(manual.contains(name), "{name} is not in the manual");
    }
}

#[test]
fn every_query_of_the_dashboard_returns_data_from_the_demo() {
    let (Some(prometheus), Some(promtool)) = (tool("prometheus"), tool("promtool")) else { return };
    let folder = tempfile::tempdir().unwrap();
    let start = |name: &str, command: &mut Command| {
        let log = File::create(folder.path().join(name)).unwrap();
        Running(command.current_dir(&folder).stdout(Stdio::null()).stderr(log).spawn().unwrap())
    };
    let _demo = start("demo.log", Command::new(S1N2).args(["demo", "--ues", "5", "--keep", "127.0.0.1:0"]));
    let gateway = eventually("the demo", || {
        let log = fs::read_to_string(folder.path().join("demo.log")).ok()?;
        Some(log.split_once("http://")?.1.split_once('/')?.0.to_owned())
    });

    let config = read("deploy/prometheus/prometheus.yml").replace("15s", "250ms");
    let config =
        config.split("  # The authentication service").next().unwrap().replace("127.0.0.1:9412", &gateway);
    fs::write(folder.path().join("prometheus.yml"), config).unwrap();
    fs::write(folder.path().join("alerts.yml"), read("deploy/prometheus/alerts.yml")).unwrap();
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let arguments = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        &format!("--web.listen-address={address}"),
    ];
    let _server = start("prometheus.log", Command::new(prometheus).args(arguments));
    let has_data = |query: &str| {
        let arguments = ["query", "--format=json", "instant", &format!("http://{address}"), query];
        let answer = Command::new(&promtool).env_clear().args(arguments).output().ok()?.stdout;
        let series: Vec<Value> = serde_json::from_slice(&answer).ok()?;
        series.iter().any(|series| series["value"][1] != "NaN").then_some(())
    };

    let dashboard: Value = serde_json::from_str(&read("deploy/grafana/dashboards/s1n2.json")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter().filter(|panel| panel["type"] != "row");
    let queries: Vec<_> = panels.flat_map(|panel| panel["targets"].as_array().unwrap()).collect();
    assert!(queries.len() > 20);
    for query in queries {
        let query =
            query["expr"].as_str().unwrap().replace("$instance", &gateway).replace("$__rate_interval", "2m");
        eventually(&query, || has_data(&query));
    }
    eventually("the list of gateways", || has_data("s1n2_build_info"));
    eventually("the rules to be run", || {
        has_data(r#"rate(s1n2_forwarded_packets_total[1m]) > 0 unless on () ALERTS{alertstate="firing"}"#)
    });
}
