//! The blacklist, for the operator: both ends of `GET` and `DELETE /misauth/blacklist`.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use axum::extract::{Query, State};
use axum::http::Method;
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;

use super::account::Account;
use super::home::Listing;
use super::report;
use super::server::Machine;
use crate::{lock, operator};

const PATH: &str = "/misauth/blacklist";

/// The blacklist of the service whose operator's routes are at this address, in alphabetical order.
pub async fn blacklist(service: SocketAddr) -> io::Result<Vec<Listing>> {
    operator::call(service, Method::GET, PATH).await
}

/// Takes one account, or all, off that service's blacklist, and returns what it took off.
pub async fn clear_blacklist(service: SocketAddr, only: Option<&Account>) -> io::Result<Vec<Listing>> {
    // Nothing in a valid account needs escaping in a query.
    let query = only.map(|account| format!("?account={account}")).unwrap_or_default();
    operator::call(service, Method::DELETE, &format!("{PATH}{query}")).await
}

pub(super) fn routes(machine: Arc<Mutex<Machine>>) -> Router {
    Router::new().route(PATH, get(list).delete(clear)).with_state(machine)
}

/// A misspelt parameter must not be taken for "all".
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Only {
    account: Option<Account>,
}

async fn list(State(machine): State<Arc<Mutex<Machine>>>) -> Json<Vec<Listing>> {
    Json(lock(&machine).home.blacklist(Instant::now()))
}

async fn clear(State(machine): State<Arc<Mutex<Machine>>>, Query(only): Query<Only>) -> Json<Vec<Listing>> {
    let cleared = lock(&machine).home.clear(Instant::now(), only.account.as_ref());
    cleared.iter().for_each(|listing| report::cleared(&listing.account));
    Json(cleared)
}
