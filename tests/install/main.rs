//! What a user installs: the package, its units and configuration, the completions and the manual pages.

mod host;
mod package;
#[path = "../side/process.rs"]
mod process;
mod shell;
