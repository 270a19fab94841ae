//! MISAUTH (MBA Standard 0301): a base router checks a mobile node's password with a server.

mod account;
mod config;
mod secret;

pub use account::Account;
pub use config::Config;
pub use secret::Secret;
