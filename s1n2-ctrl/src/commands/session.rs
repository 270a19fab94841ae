//! `s1n2 session`.

use s1n2_auth::Store;
use s1n2_keys::Imsi;

use super::subscriber::{Listing, Target, until_closed};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: crate::config::Source,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the sessions that have been accepted and not stopped
    List {
        /// Only those of this SIM
        #[arg(long)]
        imsi: Option<Imsi>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

pub(crate) fn run(args: Args) -> anyhow::Result<std::process::ExitCode> {
    let Command::List { imsi, json } = args.command;
    let target = Target::of(&args.config)?;
    let store = Store::open(&target.subscribers, &target.folder)?;
    until_closed(async {
        let mut listing = Listing::new(s1n2_auth::session::COLUMNS.into(), json);
        s1n2_auth::session::list(&store, imsi, |row| listing.push(row)).await?;
        listing.finish()
    })
}
