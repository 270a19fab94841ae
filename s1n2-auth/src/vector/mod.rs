//! Authentication vectors: made by the Vector API, and routed by the Vector Gateway.

mod api;
mod breaker;
mod gateway;
mod sqn;

use std::sync::Arc;

pub(crate) use api::Api;
pub(crate) use breaker::Breaker;
pub(crate) use gateway::{Backend, Gateway};
use s1n2_keys::Imsi;
use serde::{Deserialize, Serialize};

use crate::http::client::Client;
use crate::log::{Role, Trace};
use crate::problem::Problem;

pub(crate) const PATH: &str = "/api/v1/vector";

#[derive(Serialize, Deserialize)]
pub(crate) struct Vector {
    #[serde(with = "hex")]
    pub(crate) rand: [u8; 16],
    #[serde(with = "hex")]
    pub(crate) autn: [u8; 16],
    #[serde(with = "hex")]
    pub(crate) xres: Vec<u8>,
    #[serde(with = "hex")]
    pub(crate) ck: [u8; 16],
    #[serde(with = "hex")]
    pub(crate) ik: [u8; 16],
}

#[derive(Serialize)]
pub(crate) struct Request {
    pub(crate) imsi: Imsi,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) resync_info: Option<Resync>,
}

/// In hex, and unchecked: only the Vector API judges it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Resync {
    pub(crate) rand: String,
    pub(crate) auts: String,
}

impl Request {
    pub(crate) fn parse(json: &[u8]) -> Result<Self, Problem> {
        #[derive(Deserialize)]
        struct Body {
            imsi: String,
            resync_info: Option<Resync>,
        }
        // serde would also take the members in an array.
        let body = serde_json::from_slice(json).ok().filter(|_| json.trim_ascii_start().starts_with(b"{"));
        let Body { imsi, resync_info } = body.ok_or(Problem::BODY)?;
        Ok(Self { imsi: crate::subscriber::full_imsi(&imsi).ok_or(Problem::IMSI)?, resync_info })
    }
}

/// Why a call gave no vector.
#[derive(Debug, thiserror::Error)]
pub(crate) enum CallError {
    #[error(transparent)]
    Refused(#[from] Problem),
    /// No answer, with status 0, or one that cannot be read.
    #[error("{cause}")]
    Failed { status: u16, cause: String },
}

impl CallError {
    pub(crate) fn status(&self) -> u16 {
        match self {
            Self::Refused(Problem { status, .. }) | Self::Failed { status, .. } => *status,
        }
    }
}

/// Where the authentication server gets its vectors.
pub(crate) enum Source {
    Api(Arc<Api>),
    Gateway(Arc<Gateway>),
    Remote(Box<Client>, Breaker),
}

impl Source {
    pub(crate) async fn vector(&self, trace: &Trace, request: &Request) -> Result<Vector, CallError> {
        match self {
            Self::Api(api) => Ok(api.vector(&trace.passed_to(Role::VectorApi), request).await?),
            Self::Gateway(gateway) => {
                Ok(Box::pin(gateway.vector(&trace.passed_to(Role::VectorGateway), request)).await?)
            }
            Self::Remote(client, breaker) => {
                if !breaker.admit(trace) {
                    return Err(CallError::Failed { status: 0, cause: "the circuit breaker is open".into() });
                }
                let outcome = Box::pin(call(client, trace, request)).await;
                let failed = outcome.as_ref().is_err_and(|error| matches!(error.status(), 0 | 500 | 502..));
                breaker.record(trace, failed);
                outcome
            }
        }
    }
}

async fn call(client: &Client, trace: &Trace, request: &Request) -> Result<Vector, CallError> {
    let json = serde_json::to_vec(request).unwrap_or_default();
    let answer =
        client.post(PATH, &trace.id, json).await.map_err(|cause| CallError::Failed { status: 0, cause })?;
    if let Some(problem) = Problem::of(&answer) {
        return Err(problem.into());
    }
    let vector = serde_json::from_slice(&answer.body).ok();
    vector.filter(|vector: &Vector| answer.status == 200 && (4..=16).contains(&vector.xres.len())).ok_or_else(
        || CallError::Failed {
            status: answer.status,
            cause: format!("{}: the answer is unreadable", client.url),
        },
    )
}
