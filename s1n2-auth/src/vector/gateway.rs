//! The Vector Gateway: picks a backend by the IMSI's PLMN.

use std::collections::HashMap;
use std::sync::Arc;

use s1n2_keys::Imsi;

use super::{Api, CallError, Request, Vector};
use crate::config::VectorGatewayConfig;
use crate::http::client::Client;
use crate::log::{Role, Trace, event};
use crate::problem::Problem;

/// The Vector API, and the only backend that there is.
const INTERNAL: &str = "00";

pub(crate) struct Gateway {
    routes: HashMap<String, String>,
    backend: Backend,
}

pub(crate) enum Backend {
    Local(Arc<Api>),
    Remote(Box<Client>),
}

impl Gateway {
    pub(crate) fn new(config: &VectorGatewayConfig, backend: Backend) -> Self {
        let routes = config.plmn_map.iter().filter(|_| !config.passthrough);
        Self { routes: routes.map(|(plmn, backend)| (plmn.0.clone(), backend.0.clone())).collect(), backend }
    }

    pub(crate) async fn vector(&self, trace: &Trace, request: &Request) -> Result<Vector, Problem> {
        let imsi = request.imsi;
        let backend_id = self.route(trace, imsi);
        if backend_id != INTERNAL {
            event!(WARN, trace, "BACKEND_NOT_IMPLEMENTED", "the PLMN's backend does not exist", backend_id);
            return Err(Problem::not_implemented(backend_id));
        }
        event!(INFO, trace, "BACKEND_INTERNAL_CALL", "asking the backend", %imsi, backend_id, backend_name = "vector-api");
        let outcome = match &self.backend {
            Backend::Local(api) => {
                api.vector(&trace.passed_to(Role::VectorApi), request).await.map_err(Into::into)
            }
            Backend::Remote(client) => super::call(client, trace, request).await,
        };
        trace.finish();
        let latency_ms = trace.latency_ms();
        match &outcome {
            Err(error)
                if matches!(error, CallError::Failed { .. }) || matches!(error.status(), 401 | 500..) =>
            {
                event!(ERROR, trace, "BACKEND_INTERNAL_ERR", "the backend failed", %error, http_status = error.status(), latency_ms);
            }
            answered => {
                let http_status = answered.as_ref().map_or_else(CallError::status, |_| 200);
                event!(INFO, trace, "GW_REQUEST_OK", "relayed the answer", %imsi, backend_id, latency_ms, http_status);
            }
        }
        outcome.map_err(|error| match error {
            CallError::Refused(problem) => problem,
            CallError::Failed { .. } => Problem::BACKEND,
        })
    }

    fn route(&self, trace: &Trace, imsi: Imsi) -> &str {
        let digits = imsi.digits();
        match [6, 5].into_iter().find_map(|length| self.routes.get_key_value(&digits[..length])) {
            Some((plmn, backend_id)) => {
                event!(DEBUG, trace, "PLMN_ROUTE_MATCH", "the PLMN has a route", plmn, backend_id);
                backend_id
            }
            None => {
                event!(DEBUG, trace, "PLMN_ROUTE_UNMATCH", "the PLMN has no route", %imsi);
                INTERNAL
            }
        }
    }
}
