//! The authentication server, as a state machine without I/O.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;

use super::account::Account;
use super::config::Config;
use super::event::{Dropped, Event, Output, Rejection, Socket};
use super::home::Home;
use super::message::{self, AUTH_HASH, Code, Message, NAI, PROXY_REQUEST, SESSION_KEY};
use super::proxy::Proxy;
use super::recent::Recent;
use super::request::Request;
use super::secret::SessionKey;

/// How long a repeated request gets the reply to the first.
const DUPLICATE_WINDOW: Duration = Duration::from_secs(10);

/// A request's sender and content, which a duplicate shares.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Origin {
    pub(super) address: SocketAddr,
    pub(super) identifier: u8,
    /// A hash of its octets under a key that no sender knows.
    fingerprint: u64,
}

pub(super) struct Machine {
    config: Config,
    pub(super) home: Home,
    proxy: Proxy,
    /// Empty while a forwarded request awaits its reply.
    replies: Recent<Origin>,
    fingerprints: RandomState,
    outputs: VecDeque<Output>,
}

impl Machine {
    pub(super) fn new(config: Config, rng: StdRng) -> Self {
        Self {
            home: Home::new(&config),
            proxy: Proxy::new(&config, rng),
            replies: Recent::new(DUPLICATE_WINDOW, config.cache_limit),
            fingerprints: RandomState::new(),
            outputs: VecDeque::new(),
            config,
        }
    }

    pub(super) fn handle_datagram(
        &mut self,
        now: Instant,
        socket: Socket,
        from: SocketAddr,
        datagram: &[u8],
    ) {
        self.handle_timeout(now);
        let message = Message::parse(datagram);
        let handled = match socket {
            Socket::Listening => self.handle_request(now, from, message),
            Socket::Upstream(port) => self.handle_reply(now, port, from, message),
        };
        if let Err(reason) = handled {
            self.report(from, message.and_then(account), Event::Dropped(reason));
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        self.proxy.handle_timeout(now, &mut self.outputs);
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.proxy.poll_timeout()
    }

    pub(super) fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    pub(super) fn pending(&self) -> usize {
        self.proxy.pending()
    }

    fn handle_request(
        &mut self,
        now: Instant,
        from: SocketAddr,
        message: Option<Message<'_>>,
    ) -> Result<(), Dropped> {
        // A socket that listens on IPv6 gives an IPv4 sender a mapped address.
        let client = self.config.clients.get(&from.ip().to_canonical()).ok_or(Dropped::UnknownClient)?;
        let message = message.filter(|message| message.code == Code::Request).ok_or(Dropped::Malformed)?;
        if client.verify_request && !message.is_signed_with(&client.secret) {
            return Err(Dropped::BadAuthenticator);
        }
        let fingerprint = self.fingerprints.hash_one(message.octets);
        let origin = Origin { address: from, identifier: message.identifier, fingerprint };
        if let Some(reply) = self.replies.get(now, &origin).map(<[u8]>::to_vec) {
            if !reply.is_empty() {
                self.send(from, reply);
            }
            self.report(from, account(message), Event::Duplicate);
            return Ok(());
        }

        let echoed = message.all(PROXY_REQUEST).map(|value| (PROXY_REQUEST, value));
        let (reply, account, event) = match decide(now, &self.config, &mut self.home, &self.proxy, message) {
            Ok((_, Step::Forward(_))) if self.proxy.pending() >= self.config.pending_limit => {
                return Err(Dropped::PendingFull);
            }
            Ok((request, Step::Forward(route))) => {
                self.proxy.forward(
                    now,
                    &self.config,
                    route,
                    (origin, &client.secret, request),
                    &mut self.outputs,
                );
                self.replies.insert(now, origin, vec![]);
                return Ok(());
            }
            Ok((request, Step::Accept(key))) => {
                let hidden = client.secret.hide(&key, request.auth_hash);
                let objects = [(SESSION_KEY, hidden.as_slice()), (AUTH_HASH, request.auth_hash)];
                let objects = objects.into_iter().chain(echoed.collect::<Vec<_>>());
                let reply = message::write(Code::Accept, message.identifier, objects, &client.secret);
                let event = Event::Accepted { router_addresses: request.router_addresses() };
                (reply, Some(request.account), event)
            }
            Err(rejection) => {
                let reply = message::write(Code::Reject, message.identifier, echoed, &client.secret);
                (reply, account(message), Event::Rejected(rejection))
            }
        };
        self.replies.insert(now, origin, reply.clone());
        self.send(from, reply);
        self.report(from, account, event);
        Ok(())
    }

    fn handle_reply(
        &mut self,
        now: Instant,
        port: usize,
        from: SocketAddr,
        message: Option<Message<'_>>,
    ) -> Result<(), Dropped> {
        let reply = message.ok_or(Dropped::Malformed)?;
        if let Some((origin, reply)) =
            self.proxy.relay(now, &self.config, (port, from), reply, &mut self.outputs)?
        {
            self.replies.amend(now, &origin, reply.clone());
            self.send(origin.address, reply);
        }
        Ok(())
    }

    fn send(&mut self, to: SocketAddr, datagram: Vec<u8>) {
        self.outputs.push_back(Output::Transmit { socket: Socket::Listening, to, datagram });
    }

    fn report(&mut self, from: SocketAddr, account: Option<Account>, event: Event) {
        self.outputs.push_back(Output::Event { source: from.ip(), account, event });
    }
}

enum Step {
    Accept(SessionKey),
    /// Along the route with this number.
    Forward(usize),
}

fn decide<'a>(
    now: Instant,
    config: &Config,
    home: &mut Home,
    proxy: &Proxy,
    message: Message<'a>,
) -> Result<(Request<'a>, Step), Rejection> {
    let request = Request::read(message, config.proxy_request_limit)?;
    let step = if config.domains.contains(request.account.domain()) {
        Step::Accept(home.decide(now, config, &request)?)
    } else {
        Step::Forward(proxy.route(&request)?)
    };
    Ok((request, step))
}

/// Only a valid account is logged: it is printable, and cannot be a password typed in its place.
fn account(message: Message<'_>) -> Option<Account> {
    Account::from_nai(message.last(NAI)?)
}
