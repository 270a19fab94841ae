//! `s1n2 oap`: register with a server, or list the registrations of ours.

use std::io::{Write, stdout};
use std::net::SocketAddr;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use s1n2_auth::Store;
use s1n2_auth::config::AuthConfig;
use s1n2_keys::{K, Opc};
use s1n2_side::oap::{self, Channel, ClientId, ClientSettings, Counters, Hex, Registered, Sqn};

use crate::config::Source;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Register with an OAP server, as a network element does
    Register(Register),
    /// List the clients that are registered with a running `s1n2 auth`
    List(Service),
}

#[derive(clap::Args)]
struct Register {
    /// The server
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:4222")]
    server: String,
    /// Our client ID, 1 to 65535
    #[arg(long, value_parser = |text: &str| text.parse::<ClientId>().map_err(|_| "expected 1 to 65535"))]
    id: ClientId,
    /// K, 32 hex digits
    #[arg(long, env = "S1N2_OAP_K", hide_env_values = true, value_name = "HEX")]
    k: Hex<16>,
    /// OPc, 32 hex digits
    #[arg(long, env = "S1N2_OAP_OPC", hide_env_values = true, value_name = "HEX")]
    opc: Hex<16>,
    /// The highest SQN accepted so far. A challenge that is not above it gets a Sync Request, which puts
    /// this ID on a counter for good
    #[arg(long, value_parser = clap::value_parser!(u64).range(..=Sqn::MAX))]
    sqn: Option<u64>,
    /// Accept a server that sends no challenge, and so proves nothing
    #[arg(long)]
    allow_unchallenged: bool,
    /// How long to wait
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    timeout: Duration,
    /// Stay connected, and so registered, until interrupted
    #[arg(long)]
    hold: bool,
    /// The IPA protocol octet
    #[arg(long, value_name = "HEX", default_value = "ee")]
    ipa_protocol: Hex<1>,
    /// The first octet of the IPA payload
    #[arg(long, value_name = "HEX", default_value = "06")]
    ipa_extension: Hex<1>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// A running `s1n2 auth`, and how to print its answer.
#[derive(clap::Args)]
pub(super) struct Service {
    #[command(flatten)]
    config: Source,
    /// The service's metrics address [default: from the configuration, or 127.0.0.1:9413]
    #[arg(long, value_name = "IP:PORT")]
    address: Option<SocketAddr>,
    /// Print JSON
    #[arg(long)]
    pub(super) json: bool,
}

impl Service {
    pub(super) fn address(&self) -> anyhow::Result<SocketAddr> {
        Ok(match (self.address, self.config.file()) {
            (Some(address), _) => address,
            (None, Some(_)) => self.config.load()?.auth.metrics_address(),
            (None, None) => AuthConfig::default().metrics_address(),
        })
    }
}

pub(super) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds: &f64| (0.001..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected 0.001 to 86400 seconds")
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.command {
        Command::Register(args) => register(args).await?,
        Command::List(service) => list(&service).await?,
    }
    Ok(ExitCode::SUCCESS)
}

async fn register(args: Register) -> anyhow::Result<()> {
    let Register { server, id, .. } = args;
    let mut settings = ClientSettings::new(id, K::new(&args.k.0), Opc::new(&args.opc.0));
    settings.sqn = args.sqn.map(Sqn::try_from).transpose()?;
    settings.allow_unchallenged = args.allow_unchallenged;
    settings.timeout = args.timeout;
    settings.channel = Channel { protocol: args.ipa_protocol.0[0], extension: args.ipa_extension.0[0] };
    let (registered, session) = oap::register(&server, settings)
        .await
        .with_context(|| format!("cannot register {id} with {server}"))?;

    let sqn = if let Registered::Challenged { sqn } = registered { Some(sqn) } else { None };
    let line = match sqn {
        _ if args.json => {
            serde_json::json!({ "id": id, "challenged": sqn.is_some(), "sqn": sqn }).to_string()
        }
        Some(sqn) => format!("registered {id} with {server}, SQN {sqn}"),
        None => format!("registered {id} with {server}, without a challenge"),
    };
    writeln!(stdout(), "{line}")?;
    if args.hold {
        return Err(session.hold().await).context("the registration has ended");
    }
    Ok(())
}

async fn list(service: &Service) -> anyhow::Result<()> {
    let registrations = oap::registrations(service.address()?).await?;
    if service.json {
        return Ok(writeln!(stdout(), "{}", serde_json::to_string_pretty(&registrations)?)?);
    }
    let width = registrations.iter().map(|row| row.peer.to_string().len()).fold(4, usize::max);
    writeln!(stdout(), "ID     {:width$}  REGISTERED            UNIT NAME", "PEER")?;
    for oap::Registration { id, peer, unit_name, registered_at, .. } in registrations {
        writeln!(
            stdout(),
            "{id:<5}  {peer:width$}  {registered_at}  {}",
            unit_name.as_deref().unwrap_or("-")
        )?;
    }
    Ok(())
}

/// Starts the server for `s1n2 auth`, and returns the operator's routes to it.
pub(super) async fn start(config: &oap::Config, store: Store) -> anyhow::Result<axum::Router> {
    Ok(oap::start(config.clone(), Stored(store)).await?)
}

#[derive(Clone)]
struct Stored(Store);

impl Counters for Stored {
    async fn get(&self, name: &str) -> Result<Option<u64>, String> {
        self.0.counter(name).await.map_err(|error| error.to_string())
    }

    async fn update(
        &self,
        name: &str,
        next: impl Fn(Option<u64>) -> Option<u64> + Send + Sync + 'static,
    ) -> Result<Option<u64>, String> {
        self.0.update_counter(name, next).await.map_err(|error| error.to_string())
    }
}
