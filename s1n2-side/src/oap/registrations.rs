//! Who is registered, for the operator: both ends of `GET /oap/registrations`.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use axum::http::Method;
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};

use super::config::ClientId;
use super::report;
use crate::{lock, operator};

const PATH: &str = "/oap/registrations";

/// A connection whose client is registered.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Registration {
    /// The client's ID.
    pub id: ClientId,
    /// Its end of the connection.
    pub peer: SocketAddr,
    /// What it calls itself, in printable ASCII.
    pub unit_name: Option<String>,
    /// When it registered, as in RFC 3339.
    pub registered_at: String,
}

/// The registrations of the service whose operator's routes are at this address, oldest connection first.
pub async fn registrations(service: SocketAddr) -> io::Result<Vec<Registration>> {
    operator::call(service, Method::GET, PATH).await
}

/// By the number of the connection: two can come from one address and port to a wildcard listener.
#[derive(Clone, Default)]
pub(super) struct Registrations(Arc<Mutex<BTreeMap<u64, Registration>>>);

impl Registrations {
    pub(super) fn set(&self, connection: u64, registration: Option<Registration>) {
        let mut all = lock(&self.0);
        let before = all.len();
        match registration {
            Some(registration) => all.insert(connection, registration),
            None => all.remove(&connection),
        };
        if all.len() != before {
            report::registered(all.len());
        }
    }

    pub(super) fn routes(self) -> Router {
        Router::new()
            .route(PATH, get(|| async move { Json(lock(&self.0).values().cloned().collect::<Vec<_>>()) }))
    }
}
