//! `s1n2 run`.

use std::process::ExitCode;

use crate::config::Source;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: Source,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    crate::driver::run(args.config).map(|()| ExitCode::SUCCESS)
}
