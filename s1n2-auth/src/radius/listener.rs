//! One RADIUS port: the checks on receipt, retransmissions and Status-Server.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::duplicates::{Duplicates, RequestId, Seen};
use super::outbox::{Outbox, Outgoing};
use super::packet::{Attribute, Packet, Reply, SharedSecret, code};
use super::socket::{Route, Socket};
use super::{access, accounting, count_drop};
use crate::config::Secret;
use crate::id::Id;
use crate::log::{Role, Trace, event};
use crate::service::Stop;
use crate::store::{Store, Table};
use crate::{eap, lock};

/// Datagrams taken from the socket at a time.
const BATCH: usize = 256;
/// Requests in progress; more are dropped, and their clients ask again.
const IN_PROGRESS: u32 = 16_384;

pub(crate) enum Handler {
    Authentication(Arc<eap::Server>),
    Accounting,
}

pub(crate) struct Listener {
    socket: Arc<Socket>,
    outbox: Arc<Outbox>,
    handler: Handler,
    store: Store,
    default_secret: Option<Arc<SharedSecret>>,
    duplicates: Mutex<Duplicates>,
}

/// A request that has passed every check.
pub(super) struct Request {
    pub(super) packet: Packet,
    pub(super) secret: Arc<SharedSecret>,
    pub(super) src_ip: IpAddr,
    /// The exchange that its State names, or else a new one.
    pub(super) id: Id,
    pub(super) trace: Trace,
}

struct Datagram {
    route: Route,
    octets: Vec<u8>,
    permit: OwnedSemaphorePermit,
}

impl Handler {
    fn role(&self) -> Role {
        match self {
            Self::Authentication(_) => Role::AuthServer,
            Self::Accounting => Role::AcctServer,
        }
    }
}

impl Request {
    pub(super) fn reply(&self, code: u8) -> Reply<'_> {
        Reply::new(code, &self.packet, &self.secret)
    }
}

impl Listener {
    pub(crate) fn bind(
        address: SocketAddr,
        handler: Handler,
        store: Store,
        secret: Option<&Secret>,
    ) -> anyhow::Result<Self> {
        let default_secret = secret.map(|secret| Arc::new(SharedSecret::new(&secret.0)));
        let socket = Arc::new(Socket::bind(address)?);
        Ok(Self {
            outbox: Outbox::new(socket.clone(), handler.role()),
            socket,
            handler,
            store,
            default_secret,
            duplicates: Mutex::default(),
        })
    }

    pub(crate) fn address(&self) -> std::io::Result<SocketAddr> {
        self.socket.address()
    }

    pub(crate) fn role(&self) -> Role {
        self.handler.role()
    }

    /// Returns when it has been stopped, and each request in progress is answered.
    pub(crate) async fn serve(self, stop: Stop) {
        let this = Arc::new(self);
        let permits = Arc::new(Semaphore::new(IN_PROGRESS as usize));
        let mut stopped = std::pin::pin!(stop.asked());
        loop {
            let mut arrived = tokio::select! {
                () = &mut stopped => break,
                Ok(arrived) = this.socket.receive(BATCH) => arrived,
            };
            // Those of one client share a look-up of its secret. Nothing is cached, so a change holds at once.
            arrived.sort_by_key(|(route, _)| route.peer.ip());
            let mut arrived = arrived.into_iter().peekable();
            while let Some(source) = arrived.peek().map(|(route, _)| route.peer.ip()) {
                let same_source =
                    std::iter::from_fn(|| arrived.next_if(|(route, _)| route.peer.ip() == source));
                let admitted = same_source.filter_map(|(route, octets)| {
                    let permit = permits
                        .clone()
                        .try_acquire_owned()
                        .inspect_err(|_| count_drop(this.role(), "overload"))
                        .ok()?;
                    Some(Datagram { route, octets, permit })
                });
                let datagrams: Vec<_> = admitted.collect();
                if !datagrams.is_empty() {
                    tokio::spawn(this.clone().receive_from(source.to_canonical(), datagrams));
                }
            }
            tokio::task::coop::consume_budget().await;
        }
        let _all = permits.acquire_many(IN_PROGRESS).await;
    }

    async fn receive_from(self: Arc<Self>, src_ip: IpAddr, datagrams: Vec<Datagram>) {
        let client = self.store.get(&Table::CLIENT.key(src_ip)).await;
        let client = client.inspect_err(|error| Trace::of(self.role(), Id::random()).store_failed(error));
        let secret = client.ok().flatten().and_then(|client| client.get("secret").map(SharedSecret::new));
        let secret = secret.map(Arc::new).or_else(|| self.default_secret.clone());
        for Datagram { route, octets, permit } in datagrams {
            match self.check(src_ip, secret.as_ref(), octets) {
                // Boxed, or spawning copies its kilobytes several times.
                Ok(request) => drop(tokio::spawn(Box::pin(self.clone().answer(route, request, permit)))),
                Err(reason) => count_drop(self.role(), reason),
            }
        }
    }

    /// Logs what is wrong, and gives the reason under which it is counted.
    fn check(
        &self,
        src_ip: IpAddr,
        secret: Option<&Arc<SharedSecret>>,
        octets: Vec<u8>,
    ) -> Result<Request, &'static str> {
        let code = octets.first().copied().unwrap_or_default();
        let packet = Packet::parse(octets);
        let state = packet.as_ref().ok().and_then(|packet| Id::parse(packet.first(Attribute::State)?));
        let id = state.unwrap_or_else(Id::random);
        let trace = Trace::of(self.role(), id);
        event!(INFO, &trace, "PKT_RECV", "received a packet", %src_ip, packet_code = %code);
        let Some(secret) = secret else {
            event!(WARN, &trace, "RADIUS_NO_SECRET", "no secret is known for this source", %src_ip);
            return Err("no_secret");
        };
        let packet = packet.map_err(|reason| {
            event!(WARN, &trace, "RADIUS_PARSE_ERR", "a packet is malformed", %src_ip, reason);
            "malformed"
        })?;
        match (&self.handler, code) {
            (Handler::Authentication(_), code::ACCESS_REQUEST)
            | (Handler::Accounting, code::ACCOUNTING_REQUEST)
            | (_, code::STATUS_SERVER) => {}
            _ => {
                event!(WARN, &trace, "RADIUS_UNKNOWN_CODE", "this port does not serve the code", %src_ip, %code);
                return Err("unknown_code");
            }
        }
        if !packet.is_authentic(secret) {
            event!(WARN, &trace, "RADIUS_AUTH_ERR", "a packet is unsigned, or its secret is wrong", %src_ip);
            return Err("unauthentic");
        }
        Ok(Request { packet, secret: secret.clone(), src_ip, id, trace })
    }

    async fn answer(self: Arc<Self>, route: Route, request: Request, _permit: OwnedSemaphorePermit) {
        match self.reply(route.peer, &request).await {
            Ok((octets, kind)) => self.outbox.push(Outgoing { route, octets, kind, _permit }),
            Err(reason) => count_drop(self.role(), reason),
        }
    }

    /// The reply and what it is counted as, or the reason for sending none.
    async fn reply(
        &self,
        peer: SocketAddr,
        request: &Request,
    ) -> Result<(Vec<u8>, &'static str), &'static str> {
        let packet = &request.packet;
        if packet.code() == code::STATUS_SERVER {
            let code =
                if self.role() == Role::AuthServer { code::ACCESS_ACCEPT } else { code::ACCOUNTING_RESPONSE };
            return Ok((request.reply(code).finish().ok_or("too_long")?, "status"));
        }
        let id = RequestId { peer, identifier: packet.identifier(), authenticator: packet.authenticator() };
        let seen = lock(&self.duplicates).begin(id, Instant::now());
        let reply = match (seen, &self.handler) {
            (Seen::Answered(reply), _) => return Ok((reply, "repeat")),
            (Seen::Unanswered, _) => Err("duplicate"),
            (Seen::Never, Handler::Authentication(server)) => access::answer(server, request).await,
            (Seen::Never, Handler::Accounting) => Box::pin(accounting::answer(&self.store, request)).await,
        };
        let reply = reply?.finish().ok_or("too_long")?;
        let kind = match reply[0] {
            code::ACCESS_ACCEPT => "accept",
            code::ACCESS_REJECT => "reject",
            code::ACCESS_CHALLENGE => "challenge",
            _ => "accounting",
        };
        lock(&self.duplicates).answer(&id, reply.clone());
        request.trace.finish();
        Ok((reply, kind))
    }
}
