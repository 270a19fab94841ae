//! `s1n2 completions`.

use std::io::{Write, stdout};
use std::process::ExitCode;

use clap::CommandFactory;

#[derive(clap::Args)]
#[command(after_help = "To use it in this bash session: source <(s1n2 completions bash)")]
pub(crate) struct Args {
    /// The shell that will read the script
    shell: clap_complete::Shell,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    // Into memory first, because the generator panics if it cannot write.
    let mut script = vec![];
    clap_complete::generate(args.shell, &mut super::Cli::command(), "s1n2", &mut script);
    stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}
