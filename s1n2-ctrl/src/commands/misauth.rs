//! `s1n2 misauth`: ask servers as a base router does, or manage the blacklist of ours.

use std::io::{Write, stdout};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use s1n2_side::misauth::{self, Account, Listing, Location, Proof, Question, Secret};

use super::oap::{Service, seconds};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Send an Access-Request, as a base router does. Exits 0 only on an Accept
    Request(Box<Request>),
    /// Show or clear the accounts that a running `s1n2 auth` found in use at two places
    #[command(subcommand)]
    Blacklist(Blacklist),
}

#[derive(clap::Subcommand)]
enum Blacklist {
    /// Show the blacklisted accounts
    List(Service),
    /// Take an account, or all, off the blacklist
    Clear {
        /// user@domain [default: all]
        account: Option<Account>,
        #[command(flatten)]
        service: Service,
    },
}

#[derive(clap::Args)]
struct Request {
    /// A server. Several are asked at once, and the first valid reply counts
    #[arg(long, required = true, value_name = "HOST:PORT", value_parser = server)]
    server: Vec<SocketAddr>,
    /// The hop secret: one for all servers, or one for each, in their order
    #[arg(long, required = true, env = "S1N2_MISAUTH_SECRET", hide_env_values = true)]
    secret: Vec<String>,
    /// user@domain
    #[arg(long)]
    account: Account,
    /// Play the mobile node too: make its proof from this password, and check the recovered key
    #[arg(
        long,
        env = "S1N2_MISAUTH_PASSWORD",
        hide_env_values = true,
        required_unless_present = "auth_hash"
    )]
    password: Option<String>,
    /// The secrets and the password are given as hex digits
    #[arg(long)]
    hex: bool,
    /// The octets that the mobile node signed [default: random]
    #[arg(long, value_name = "HEX", value_parser = octets)]
    auth_data: Option<Box<[u8]>>,
    /// The mobile node's proof, in place of its password
    #[arg(long, value_name = "HEX", value_parser = octets, requires_all = ["auth_data", "key_nonce"])]
    auth_hash: Option<Box<[u8]>>,
    /// What the session key is made from [default: random]
    #[arg(long, value_name = "HEX", value_parser = octets)]
    key_nonce: Option<Box<[u8]>>,
    /// Where the base router stands, in degrees north and east [default: unknown]
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true, value_parser = location)]
    location: Option<Location>,
    /// Its height above sea level
    #[arg(long, value_name = "METRES", allow_negative_numbers = true)]
    above_sea: Option<i16>,
    /// Its height above the ground
    #[arg(long, value_name = "METRES", allow_negative_numbers = true)]
    above_ground: Option<i16>,
    /// The groups that it belongs to
    #[arg(long, value_name = "NUMBER", value_delimiter = ',')]
    group: Vec<u32>,
    /// Its addresses, for the server's log
    #[arg(long, value_name = "IP", value_delimiter = ',')]
    br_address: Vec<IpAddr>,
    /// How long to wait
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds)]
    timeout: Duration,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.command {
        Command::Request(request) => return request.send().await,
        Command::Blacklist(Blacklist::List(service)) => {
            print(&misauth::blacklist(service.address()?).await?, &service, table)?;
        }
        Command::Blacklist(Blacklist::Clear { account, service }) => {
            let cleared = misauth::clear_blacklist(service.address()?, account.as_ref()).await?;
            print(&cleared, &service, |cleared| match &account {
                Some(account) if cleared.is_empty() => vec![format!("{account} is not on the blacklist")],
                None if cleared.is_empty() => vec!["the blacklist is empty".into()],
                _ => cleared.iter().map(|listing| format!("cleared {}", listing.account)).collect(),
            })?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// Starts the server for `s1n2 auth`, and returns the operator's routes to it.
pub(super) async fn start(config: &misauth::Config) -> anyhow::Result<axum::Router> {
    Ok(misauth::start(config.clone()).await?)
}

impl Request {
    async fn send(&self) -> anyhow::Result<ExitCode> {
        let password = self.password.as_ref().map(|password| self.read_secret(password)).transpose()?;
        let proof = self.proof(password.as_ref())?;
        let expected = password.map(|password| password.session_key(&proof.key_nonce));
        let mut question = Question::new(self.account.clone(), proof);
        question.location =
            self.location.unwrap_or(Location::UNKNOWN).with_heights(self.above_sea, self.above_ground);
        question.groups.clone_from(&self.group);
        question.router_addresses.clone_from(&self.br_address);

        let misauth::Answer { server, key } = misauth::ask(&question, &self.servers()?, self.timeout).await?;
        let verified = key.as_ref().zip(expected).map(|(key, expected)| *key == expected);
        let key = key.map(|key| hex::encode(key.0));
        let line = match &key {
            _ if self.json => {
                let (accepted, session_key) = (key.is_some(), &key);
                serde_json::json!({
                    "accepted": accepted, "server": server, "session_key": session_key, "key_verified": verified,
                })
                .to_string()
            }
            Some(key) => format!("accepted by {server}, session key {key}"),
            None => format!("rejected by {server}; the reason is in the home server's log"),
        };
        writeln!(stdout(), "{line}")?;
        ensure!(verified != Some(false), "that is not the key which the password gives");
        Ok(if key.is_some() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }

    fn proof(&self, password: Option<&Secret>) -> anyhow::Result<Proof> {
        let or_random = |given: &Option<Box<[u8]>>| {
            given.as_deref().map_or_else(|| rand::random::<[u8; 16]>().into(), Vec::from)
        };
        let (auth_data, key_nonce) = (or_random(&self.auth_data), or_random(&self.key_nonce));
        match (&self.auth_hash, password) {
            (Some(auth_hash), _) => Ok(Proof { auth_data, auth_hash: auth_hash.to_vec(), key_nonce }),
            (None, Some(password)) => Ok(Proof::new(password, &auth_data, &key_nonce)),
            (None, None) => bail!("give --password or --auth-hash"),
        }
    }

    fn servers(&self) -> anyhow::Result<Vec<(SocketAddr, Secret)>> {
        ensure!(
            [1, self.server.len()].contains(&self.secret.len()),
            "give one --secret, or one for each --server"
        );
        let secrets = self.secret.iter().cycle();
        self.server
            .iter()
            .zip(secrets)
            .map(|(server, secret)| Ok((*server, self.read_secret(secret)?)))
            .collect()
    }

    fn read_secret(&self, text: &str) -> anyhow::Result<Secret> {
        let octets =
            if self.hex { hex::decode(text).context("--hex needs hex digits")? } else { text.into() };
        Secret::new(&octets).map_err(|cause| anyhow!(cause))
    }
}

fn server(text: &str) -> anyhow::Result<SocketAddr> {
    text.to_socket_addrs()?.next().context("this name has no address")
}

fn octets(digits: &str) -> Result<Box<[u8]>, hex::FromHexError> {
    hex::decode(digits).map(Vec::into)
}

fn location(text: &str) -> Result<Location, &'static str> {
    let degrees = |text: &str| text.trim().parse().ok();
    text.split_once(',')
        .and_then(|(north, east)| Location::at(degrees(north)?, degrees(east)?))
        .ok_or("expected a latitude within ±90 and a longitude within ±180, as in 35.68,139.77")
}

fn print(
    listings: &[Listing],
    service: &Service,
    lines: impl Fn(&[Listing]) -> Vec<String>,
) -> anyhow::Result<()> {
    let text =
        if service.json { serde_json::to_string_pretty(listings)? } else { lines(listings).join("\n") };
    Ok(writeln!(stdout(), "{text}")?)
}

fn table(listings: &[Listing]) -> Vec<String> {
    let width = listings.iter().map(|listing| listing.account.to_string().len()).fold(7, usize::max);
    let rows = listings.iter().map(|Listing { account, remaining_s, distance_m, elapsed_ms, .. }| {
        format!(
            "{account:width$}  {remaining_s:>7} s  moved {distance_m} m in {:.3} s",
            *elapsed_ms as f64 / 1e3
        )
    });
    std::iter::once(format!("{:width$}  REMAINING  CAUSE", "ACCOUNT")).chain(rows).collect()
}
