//! `s1n2 status`.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use s1n2_keys::Imsi;
use s1n2_observe::control::Client;

use crate::config::Source;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: Source,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Show one phone, with its recent messages
    #[arg(long)]
    imsi: Option<Imsi>,
    /// List up to this many phones [default: 20, or 1000 with --json]
    #[arg(long, value_name = "N", conflicts_with = "imsi", value_parser = clap::value_parser!(u16).range(..=10_000))]
    phones: Option<u16>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let gateway = Client::connect(&args.config.load()?.state_directory())?;
    let phones = args.phones.unwrap_or(if args.json { 1_000 } else { 20 });
    match args.imsi {
        Some(imsi) => print(&gateway.history(imsi)?, args.json),
        None => print(&gateway.status(phones.into())?, args.json),
    }
}

fn print(answer: &(impl Display + serde::Serialize), json: bool) -> anyhow::Result<ExitCode> {
    let text = if json { serde_json::to_string(answer)? + "\n" } else { answer.to_string() };
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(ExitCode::SUCCESS),
    }
}
