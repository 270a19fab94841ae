//! Calls one of the HTTP roles, over connections that are kept.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use axum::body::Bytes;
use axum::http::{HeaderValue, Request, Uri, header};
use http_body_util::{BodyExt, Full, Limited};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::sync::Semaphore;

use crate::config::RemoteConfig;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// Below the time after which our server closes an idle connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);
/// Calls that may wait for their turn; more are refused at once.
const WAITING: usize = 65_536;

pub(crate) struct Client {
    pub(crate) url: String,
    pool: hyper_util::client::legacy::Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
    authorization: Option<HeaderValue>,
    timeout: Duration,
    in_flight: Semaphore,
    waiting: Semaphore,
}

pub(crate) struct Answer {
    pub(crate) status: u16,
    pub(crate) body: Bytes,
}

impl Client {
    pub(crate) fn new(config: &RemoteConfig, folder: &Path) -> anyhow::Result<Self> {
        let url = config.url.0.clone();
        anyhow::ensure!(
            url.starts_with("https:") || config.allow_unprotected || is_loopback(&url.parse()?),
            "{url} would carry keys in the clear; use https://, or set allow_unprotected = true"
        );
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
        let tls = HttpsConnectorBuilder::new().with_tls_config(super::tls::client(config, folder)?);
        let pool = hyper_util::client::legacy::Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .build(tls.https_or_http().enable_http1().wrap_connector(tcp));
        let token = super::token(&config.token, &config.token_file, folder)?;
        Ok(Self {
            url,
            pool,
            authorization: token.map(|token| format!("Bearer {}", token.0).parse()).transpose()?,
            timeout: Duration::from_millis(config.timeout_ms.map_or(5000, |ms| ms.get().into())),
            in_flight: Semaphore::new(config.max_in_flight.map_or(64, |calls| calls.get().into())),
            waiting: Semaphore::new(WAITING),
        })
    }

    /// The time limit includes the wait for a turn.
    pub(crate) async fn post(&self, path: &str, trace_id: &str, json: Vec<u8>) -> Result<Answer, String> {
        let _waiting =
            self.waiting.try_acquire().map_err(|_| format!("{}: too many calls wait", self.url))?;
        match tokio::time::timeout(self.timeout, Box::pin(self.exchange(path, trace_id, json))).await {
            Ok(answer) => answer.map_err(|error| format!("{}: {}", self.url, error.root_cause())),
            Err(_) => Err(format!("{}: no answer within {:?}", self.url, self.timeout)),
        }
    }

    async fn exchange(&self, path: &str, trace_id: &str, json: Vec<u8>) -> anyhow::Result<Answer> {
        let _turn = self.in_flight.acquire().await?;
        let mut request = Request::post(format!("{}{path}", self.url))
            .header(header::CONTENT_TYPE, "application/json")
            .header(super::TRACE_HEADER, trace_id);
        if let Some(authorization) = &self.authorization {
            request = request.header(header::AUTHORIZATION, authorization);
        }
        let response = self.pool.request(request.body(json.into())?).await?;
        let status = response.status().as_u16();
        let body = Limited::new(response.into_body(), super::MAX_BODY).collect().await;
        Ok(Answer { status, body: body.map_err(anyhow::Error::from_boxed)?.to_bytes() })
    }
}

fn is_loopback(url: &Uri) -> bool {
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
}
