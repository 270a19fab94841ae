//! The real gateway, started as a user starts it: a file, `s1n2 subscriber import`, `s1n2 run`.

mod config;
mod memory;
mod metrics;
mod process;

use std::fmt::Write;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::unistd::Pid;
use s1n2_sctp::Transport;
use s1n2_sim::core::{self, K, OPC};
use s1n2_sim::scenario::Settings;
use serde_json::{Value, json};
use tempfile::TempDir;

pub use self::memory::Memory;
pub use self::metrics::Metrics;
use self::process::Process;
pub use self::process::Server;
use crate::{Namespace, Network};

/// Where the gateway gets its keys.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keys {
    /// From its own store.
    Store,
    /// From `s1n2 auth`, so that it holds no K.
    Service,
}

/// What a gateway is started with.
#[derive(Clone)]
pub struct Setup {
    /// The `s1n2` program.
    pub binary: PathBuf,
    /// Its settings.
    pub settings: Settings,
    /// How many SIMs it knows, from the core's first one upward.
    pub subscribers: u32,
    /// Where they are kept.
    pub keys: Keys,
    /// The time between its GTP-U echoes, if not the default.
    pub echo_interval: Option<Duration>,
}

/// A running gateway. Dropping it kills the processes and removes their files.
pub struct Gateway {
    process: Option<Process>,
    key_service: Option<Process>,
    /// Its metrics and status page.
    pub server: Server,
    host: Namespace,
    binary: PathBuf,
    folder: TempDir,
}

impl Gateway {
    /// Starts it on its host of `network`, and waits until it is ready.
    pub fn start(network: &Network, transport: Transport, setup: &Setup) -> Result<Self> {
        let Settings { gateway: config, s1_ipv6, n2_ipv6 } = &setup.settings;
        let (s1, n2) =
            network.legs(*s1_ipv6, *n2_ipv6).context("IPv6 transport needs root and a kernel with IPv6")?;
        let mut gateway = Self {
            process: None,
            key_service: None,
            server: Server::on(&network.gateway)?,
            host: network.gateway.clone(),
            binary: setup.binary.clone(),
            folder: TempDir::with_prefix("s1n2-demo-").context("cannot make a temporary folder")?,
        };
        let mut tables = config::tables(config, s1, n2);
        tables["sctp"] = json!(transport);
        tables["metrics"] = json!({ "listen": gateway.server.address });
        tables["datapath"] = json!({
            "mode": if network.is_isolated() { "auto" } else { "socket" },
            // No BPF file system, so that no pin can outlive the namespace.
            "pin_folder": "pins",
            "echo_interval_s": setup.echo_interval.map(|interval| interval.as_secs()),
        });
        tables["subscribers"] = gateway.provide_keys(setup)?;
        gateway.write("run.toml", &config::to_toml(tables)?)?;
        gateway.launch()?;
        gateway.wait_until_ready()?;
        Ok(gateway)
    }

    /// Fills the store, and returns the gateway's `[subscribers]` table.
    fn provide_keys(&mut self, setup: &Setup) -> Result<Value> {
        let (mut sims, keys) = (String::from("imsi,ki,opc\n"), [K, OPC].map(hex::encode).join(","));
        for number in 1..=setup.subscribers {
            writeln!(sims, "{},{keys}", core::imsi(setup.settings.gateway.plmn, number).digits())?;
        }
        let store = json!({ "store": "subscribers.db" });
        self.write("sims.csv", &sims)?;
        self.write("subscriber.toml", &config::to_toml(json!({ "subscribers": store }))?)?;
        self.spawn("subscriber", &["import", "sims.csv"])?.finish()?;
        if setup.keys == Keys::Store {
            return Ok(store);
        }

        let (server, token) = (Server::on(&self.host)?, hex::encode(rand::random::<[u8; 16]>()));
        let tables = json!({
            "subscribers": store,
            "auth": { "metrics_listen": Server::on(&self.host)?.address },
            "vector": { "listen": server.address, "token": token, "keys_only": true },
        });
        self.write("auth.toml", &config::to_toml(tables)?)?;
        let service = self.spawn("auth", &[])?;
        self.key_service.insert(service).wait_until_ready(&server)?;
        Ok(json!({ "service": { "url": format!("http://{}", server.address), "token": token } }))
    }

    fn write(&self, name: &str, text: &str) -> Result<()> {
        let path = self.folder.path().join(name);
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))
    }

    /// Starts an `s1n2` command with the file that is named after it.
    fn spawn(&self, name: &str, arguments: &[&str]) -> Result<Process> {
        let (mut command, folder) = (Command::new(&self.binary), self.folder.path());
        // The user's variables may hold the settings of another gateway.
        command.env_clear().current_dir(folder).arg(name).args(arguments);
        command.arg("--config").arg(folder.join(name).with_extension("toml"));
        Process::start(command, &self.host, folder.join(name).with_extension("log"))
    }

    /// Its configuration file, for `s1n2 status` and `s1n2 trace`.
    pub fn config_file(&self) -> PathBuf {
        self.folder.path().join("run.toml")
    }

    /// Kills it with SIGKILL, if it runs.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Starts it again with the files that it left, and does not wait.
    pub fn launch(&mut self) -> Result<()> {
        self.kill();
        self.process = Some(self.spawn("run", &[])?);
        Ok(())
    }

    fn wait_until_ready(&mut self) -> Result<()> {
        self.process.as_mut().map_or(Ok(()), |process| process.wait_until_ready(&self.server))
    }

    /// Fails, with the end of its log, if it has ended by itself.
    pub(crate) fn check(&mut self) -> Result<()> {
        self.process.iter_mut().chain(&mut self.key_service).try_for_each(Process::check)
    }

    /// Its process.
    pub fn pid(&self) -> Result<Pid> {
        self.process.as_ref().map(Process::pid).context("the gateway is not running")
    }

    /// Its memory.
    pub fn memory(&self) -> Result<Memory> {
        Ok(Memory::of(self.pid()?)?)
    }

    /// The last lines of its log.
    pub fn log_tail(&self) -> String {
        self.process.as_ref().map(Process::log_tail).unwrap_or_default()
    }

    /// Scrapes its metrics.
    pub fn metrics(&self) -> Result<Metrics> {
        self.server.get("/metrics").map(Metrics).context("cannot read the gateway's metrics")
    }

    /// Stops it with SIGTERM, which it must take well.
    pub(crate) fn stop(mut self) -> Result<()> {
        self.process.take().into_iter().chain(self.key_service.take()).try_for_each(Process::stop)
    }
}
