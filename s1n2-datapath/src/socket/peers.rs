//! The peers that tunnels send to: the socket to use for each, and the echoes that watch it (TS 29.281 7.2).

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use s1n2_gtpu::Tunnel;

use super::listener::Listener;
use super::outbox::Outbox;
use crate::locals::Locals;
use crate::{Config, Side};

/// N3-REQUESTS, as TS 29.281 12 recommends it.
const ATTEMPTS: u8 = 5;
/// T3-RESPONSE.
const RESPONSE_TIME: Duration = Duration::from_secs(3);

struct Peer {
    /// How many routes lead to it. With none, it is forgotten when its next echo is due.
    routes: usize,
    listener: Option<Arc<Listener>>,
    /// Whether its silence would mean anything: it has answered since it was last reported.
    answers: bool,
    sequence: u16,
    /// How often the request with that sequence number was sent, or zero once it is settled.
    attempts: u8,
    due: Instant,
}

pub(super) struct Peers {
    config: Config,
    locals: Locals,
    listeners: Vec<Arc<Listener>>,
    peers: HashMap<(Side, IpAddr), Peer>,
}

impl Peer {
    fn send_echo(
        &mut self,
        now: Instant,
        config: &Config,
        (side, address): (Side, IpAddr),
        outbox: &mut Outbox,
    ) {
        if self.attempts == 0 {
            self.sequence = self.sequence.wrapping_add(1);
        }
        self.attempts += 1;
        self.due = now + RESPONSE_TIME.min(config.echo_interval);
        if let Some(listener) = &self.listener {
            outbox.signal(listener, config.peer(side, address), &s1n2_gtpu::echo_request(self.sequence));
        }
    }
}

fn choose<'a>(
    locals: &Locals,
    listeners: &'a [Arc<Listener>],
    (side, peer): (Side, IpAddr),
) -> Option<&'a Arc<Listener>> {
    let source = locals.source(side, peer)?;
    listeners.iter().find(|listener| listener.address == source)
}

fn receivers(tunnel: &Tunnel) -> impl Iterator<Item = (Side, IpAddr)> {
    tunnel.routes().map(|route| (Side::toward(tunnel.direction()), route.to.address))
}

impl Peers {
    pub(super) fn new(config: Config) -> Self {
        Self { config, locals: Locals::default(), listeners: Vec::new(), peers: HashMap::new() }
    }

    pub(super) fn locals(&self) -> &Locals {
        &self.locals
    }

    pub(super) fn listeners(&self) -> impl Iterator<Item = &Listener> {
        self.listeners.iter().map(Arc::as_ref)
    }

    pub(super) fn extend(&mut self, locals: Locals, listeners: &[Arc<Listener>]) {
        self.locals = locals;
        self.listeners.extend_from_slice(listeners);
        for (&key, peer) in &mut self.peers {
            peer.listener = choose(&self.locals, &self.listeners, key).cloned();
        }
    }

    /// The socket to send to this peer from.
    pub(super) fn listener(&self, side: Side, address: IpAddr) -> Option<&Arc<Listener>> {
        match self.peers.get(&(side, address)) {
            Some(peer) => peer.listener.as_ref(),
            None => choose(&self.locals, &self.listeners, (side, address)),
        }
    }

    /// A new peer gets its first echo at once, which also makes the kernel find the next hop for XDP.
    pub(super) fn join(&mut self, tunnel: &Tunnel, outbox: &mut Outbox) {
        for key in receivers(tunnel) {
            let peer = self.peers.entry(key).or_insert_with(|| {
                let (now, listener) = (Instant::now(), choose(&self.locals, &self.listeners, key).cloned());
                let mut peer =
                    Peer { routes: 0, listener, answers: false, sequence: 0, attempts: 0, due: now };
                peer.send_echo(now, &self.config, key, outbox);
                peer
            });
            peer.routes += 1;
        }
    }

    pub(super) fn leave(&mut self, tunnel: &Tunnel) {
        for key in receivers(tunnel) {
            self.peers.entry(key).and_modify(|peer| peer.routes -= 1);
        }
    }

    pub(super) fn answered(&mut self, now: Instant, address: IpAddr, sequence: u16) {
        for side in [Side::S1, Side::N3] {
            let asked = |peer: &&mut Peer| peer.attempts != 0 && peer.sequence == sequence;
            if let Some(peer) = self.peers.get_mut(&(side, address)).filter(asked) {
                (peer.answers, peer.attempts, peer.due) = (true, 0, now + self.config.echo_interval);
            }
        }
    }

    /// Sends the echoes that are due, and returns the peers that have stopped answering.
    pub(super) fn tick(&mut self, now: Instant, outbox: &mut Outbox) -> Vec<IpAddr> {
        let mut silent = Vec::new();
        self.peers.retain(|_, peer| peer.routes != 0 || peer.due > now);
        for (&key, peer) in self.peers.iter_mut().filter(|(_, peer)| peer.due <= now) {
            if peer.attempts < ATTEMPTS {
                peer.send_echo(now, &self.config, key, outbox);
                continue;
            }
            if peer.answers {
                silent.push(key.1);
            }
            (peer.answers, peer.attempts, peer.due) = (false, 0, now + self.config.echo_interval);
        }
        silent
    }
}
