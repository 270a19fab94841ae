//! Calls an operator's route of a running `s1n2 auth`.

use std::error::Error;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::http::{Method, Request, StatusCode, header};
use hyper_util::rt::TokioIo;
use serde::de::DeserializeOwned;
use tokio::net::TcpStream;

const TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_ANSWER: usize = 64 << 20;

/// The JSON that a route gives. The first part of `path` is the name of the table that turns it on.
pub(crate) async fn call<T: DeserializeOwned>(
    mut service: SocketAddr,
    method: Method,
    path: &str,
) -> io::Result<T> {
    if service.ip().is_unspecified() {
        service.set_ip(if service.is_ipv6() {
            Ipv6Addr::LOCALHOST.into()
        } else {
            Ipv4Addr::LOCALHOST.into()
        });
    }
    let answer = tokio::time::timeout(TIMEOUT, exchange(service, method, path)).await;
    let answer = answer.unwrap_or_else(|_| Err("it does not answer".into()));
    answer.map_err(|cause| io::Error::other(format!("cannot ask `s1n2 auth` at {service}: {cause}")))
}

async fn exchange<T: DeserializeOwned>(
    service: SocketAddr,
    method: Method,
    path: &str,
) -> Result<T, Box<dyn Error>> {
    let stream = TcpStream::connect(service).await.map_err(|error| format!("{error}; is it running?"))?;
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let request = Request::builder().method(method).uri(path).header(header::HOST, service.to_string());
    let response = sender.send_request(request.body(Body::empty())?).await?;
    match response.status() {
        StatusCode::OK => {
            Ok(serde_json::from_slice(&to_bytes(Body::new(response.into_body()), LONGEST_ANSWER).await?)?)
        }
        StatusCode::NOT_FOUND => {
            Err(format!("it was started without [{}]", path.split('/').nth(1).unwrap_or_default()).into())
        }
        StatusCode::FORBIDDEN => Err("it answers this only over loopback".into()),
        status => Err(format!("it answers {status}").into()),
    }
}
