//! `s1n2 man`: manual pages, made from the same text as `--help`.

use std::io::{self, Write, stdout};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use clap::{Command, CommandFactory};
use clap_mangen::Man;

#[derive(clap::Args)]
#[command(after_help = "To read it: s1n2 man | man -l -")]
pub(crate) struct Args {
    /// Write it, and a page for each command, into this folder instead
    #[arg(long, value_name = "DIR")]
    directory: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut command = super::Cli::command().disable_help_subcommand(true);
    command.build();
    let mut main_page = vec![];
    page(&command).render(&mut main_page)?;
    main_page.extend(include_bytes!("man.roff"));
    match args.directory {
        None => stdout().write_all(&main_page)?,
        Some(folder) => std::fs::create_dir_all(&folder)
            .and_then(|()| std::fs::write(folder.join("s1n2.1"), main_page))
            .and_then(|()| write_pages_below(&command, &folder))
            .with_context(|| format!("cannot write to {}", folder.display()))?,
    }
    Ok(ExitCode::SUCCESS)
}

fn page(command: &Command) -> Man {
    // An empty date would be left out, and the fields after it would move up.
    Man::new(command.clone())
        .date(" ")
        .source(concat!("s1n2 ", env!("CARGO_PKG_VERSION")))
        .manual("s1n2 manual")
}

fn write_pages_below(command: &Command, folder: &Path) -> io::Result<()> {
    command.get_subcommands().try_for_each(|command| {
        page(command).generate_to(folder)?;
        write_pages_below(command, folder)
    })
}
