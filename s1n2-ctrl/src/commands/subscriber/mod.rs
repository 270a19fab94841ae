//! `s1n2 subscriber`, and what it shares with the commands for policies, clients and sessions.

mod action;
mod output;

use std::process::ExitCode;

pub(super) use action::{Action, Fields, ImsiName, Target, given};
pub(super) use output::{Listing, until_closed};
use s1n2_auth::provision::{self, Cells, Kind};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: crate::config::Source,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    #[command(flatten)]
    Records(Action<ImsiName, Sim>),
    /// Encrypt the stored keys under encryption_key_file, making that file if it is new
    Encrypt,
}

#[derive(clap::Args)]
struct Sim {
    /// The SIM's key K, 32 hex digits
    #[arg(long, visible_alias = "k", value_name = "HEX")]
    ki: Option<String>,
    /// OPc, 32 hex digits
    #[arg(long, value_name = "HEX")]
    opc: Option<String>,
    /// OP, from which OPc is derived
    #[arg(long, value_name = "HEX")]
    op: Option<String>,
    /// The AMF field, 4 hex digits [for a new SIM: 8000]
    #[arg(long, value_name = "HEX")]
    amf: Option<String>,
    /// The last SQN issued, 12 hex digits [for a new SIM: zero]
    #[arg(long, value_name = "HEX")]
    sqn: Option<String>,
}

impl Fields for Sim {
    const KIND: Kind = Kind::Subscriber;

    fn cells(self) -> Cells {
        given([("ki", self.ki), ("opc", self.opc), ("op", self.op), ("amf", self.amf), ("sqn", self.sqn)])
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.command {
        Command::Records(action) => action.run(&args.config),
        Command::Encrypt => {
            let Target { subscribers, folder } = Target::of(&args.config)?;
            until_closed(async {
                let records = provision::encrypt(&subscribers, &folder).await?;
                output::say(format_args!("encrypted {records} records; without the key file they are lost"))
            })
        }
    }
}
