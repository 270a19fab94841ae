//! What the socket path does with each datagram.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use s1n2_gtpu::{Direction, Endpoint, Message, Packet, Refusal, Teid, Tunnel, rewrite};
use tokio::sync::mpsc;

use super::held::{Held, Waiting};
use super::limit::Limiter;
use super::listener::Listener;
use super::outbox::Outbox;
use super::peers::Peers;
use super::table::Table;
use crate::report::Loss;
use crate::{Config, Event, Sample, Side, Traffic};

/// As many as XDP's ring holds.
const MAX_SAMPLES: usize = 320;

pub(super) struct State {
    config: Config,
    events: mpsc::Sender<Event>,
    pub(super) table: Table,
    pub(super) peers: Peers,
    held: Held,
    /// Apart from `complaints`, so that a flood of those cannot make a peer think that the path is dead.
    echoes: Limiter,
    complaints: Limiter,
    started: Instant,
    pub(super) forwarded: [Traffic; Direction::ALL.len()],
    pub(super) losses: [u64; Loss::NAMES.len()],
    pub(super) sample_one_in: u32,
    pub(super) samples: Vec<Sample>,
}

/// A datagram, and how it came.
struct Arrival<'a> {
    listener: &'a Arc<Listener>,
    source: SocketAddr,
    datagram: &'a [u8],
    packet: Packet<'a>,
}

impl State {
    pub(super) fn new(config: Config, events: mpsc::Sender<Event>) -> Self {
        let started = Instant::now();
        Self {
            table: Table::new(config.capacity),
            peers: Peers::new(config.clone()),
            config,
            events,
            held: Held::default(),
            echoes: Limiter::new(started),
            complaints: Limiter::new(started),
            started,
            forwarded: Default::default(),
            losses: Default::default(),
            sample_one_in: 0,
            samples: Vec::new(),
        }
    }

    pub(super) fn lose(&mut self, reason: Loss, packets: usize) {
        self.losses[reason as usize] += packets as u64;
    }

    pub(super) fn set(&mut self, teid: Teid, tunnel: &Tunnel, outbox: &mut Outbox) -> Option<Teid> {
        self.peers.join(tunnel, outbox);
        let old = self.table.set(teid, tunnel);
        if let Some((_, old)) = &old {
            self.peers.leave(old);
        }
        for waiting in self.held.release(teid, |source| tunnel.accepts(source)) {
            self.receive(Instant::now(), &waiting.listener, waiting.source, &waiting.datagram, outbox);
        }
        old.map(|(old, _)| old).filter(|&old| old != teid)
    }

    pub(super) fn remove(&mut self, teid: Teid) {
        if let Some(old) = self.table.remove(teid) {
            self.peers.leave(&old);
            let abandoned = self.held.release(teid, |_| true).len();
            self.lose(Loss::WrongSource, abandoned);
        }
    }

    pub(super) fn tick(&mut self, now: Instant, outbox: &mut Outbox) {
        let expired = self.held.expire(now);
        self.lose(Loss::WrongSource, expired);
        for address in self.peers.tick(now, outbox) {
            let _ = self.events.try_send(Event::PathDown(address));
        }
    }

    pub(super) fn receive(
        &mut self,
        now: Instant,
        listener: &Arc<Listener>,
        source: SocketAddr,
        datagram: &[u8],
        outbox: &mut Outbox,
    ) {
        let Ok(packet) = Packet::parse(datagram) else { return self.lose(Loss::Malformed, 1) };
        let sequence = packet.sequence.unwrap_or(0);
        match packet.message {
            Message::DATA | Message::END_MARKER => {
                if let Err(reason) =
                    self.forward(now, &Arrival { listener, source, datagram, packet }, outbox)
                {
                    self.lose(reason, 1);
                }
            }
            Message::ECHO_REQUEST if self.echoes.allows(now, source.ip()) => {
                outbox.signal(listener, source, &s1n2_gtpu::echo_response(sequence));
            }
            Message::ECHO_REQUEST => self.lose(Loss::EchoLimit, 1),
            Message::ECHO_RESPONSE => self.peers.answered(now, source.ip(), sequence),
            Message::ERROR_INDICATION => match packet.unknown_endpoint() {
                Some(remote) => self.refused(now, source.ip(), remote),
                None => self.lose(Loss::Malformed, 1),
            },
            _ => self.lose(Loss::NotData, 1),
        }
    }

    fn forward(&mut self, now: Instant, arrival: &Arrival<'_>, outbox: &mut Outbox) -> Result<(), Loss> {
        let &Arrival { listener, source, datagram, packet: Packet { teid, message, payload, .. } } = arrival;
        let Some(stored) = self.table.get_mut(teid) else {
            // TS 29.281 7.3.1 and 7.3.2: neither TEID 0 nor a stray end marker is answered.
            if message == Message::DATA && teid != Teid(0) {
                let unknown = Endpoint { address: listener.address.ip(), teid };
                self.complain(now, arrival, || s1n2_gtpu::error_indication(unknown), outbox);
            }
            return Err(Loss::UnknownTeid);
        };
        let forward = match rewrite(&stored.tunnel(), source.ip(), datagram) {
            Ok(forward) => forward,
            Err(Refusal::WrongSource) => {
                let waiting =
                    Waiting { teid, listener: Arc::clone(listener), source, datagram: datagram.into() };
                return self.held.keep(now, waiting).then_some(()).ok_or(Loss::WrongSource);
            }
            Err(Refusal::UnknownExtension) => {
                self.complain(now, arrival, s1n2_gtpu::supported_extensions, outbox);
                return Err(Loss::UnknownExtension);
            }
            Err(Refusal::NotData) => return Err(Loss::NotData),
            Err(Refusal::Malformed(_)) => return Err(Loss::Malformed),
        };
        let (side, peer) = (Side::toward(stored.direction), forward.route.to.address);
        let sender = self.peers.listener(side, peer).ok_or(Loss::NoAddress)?;
        let destination = self.config.peer(side, peer);
        outbox.forward(sender, destination, &forward);

        let total = &mut self.forwarded[stored.direction as usize];
        let sampled = self.sample_one_in != 0 && total.packets.is_multiple_of(self.sample_one_in.into());
        if sampled && self.samples.len() < MAX_SAMPLES {
            self.samples.extend([
                Sample {
                    teid,
                    outbound: false,
                    source,
                    destination: listener.address,
                    datagram: datagram.into(),
                },
                Sample {
                    teid,
                    outbound: true,
                    source: sender.address,
                    destination,
                    datagram: forward.to_vec(),
                },
            ]);
        }
        total.count(payload.len());
        stored.traffic.count(payload.len());
        Ok(())
    }

    /// Answers to the peer's GTP-U port, whichever port the packet came from (TS 29.281 4.4.2).
    fn complain(
        &mut self,
        now: Instant,
        about: &Arrival<'_>,
        message: impl FnOnce() -> Vec<u8>,
        outbox: &mut Outbox,
    ) {
        if self.complaints.allows(now, about.source.ip()) {
            outbox.signal(
                about.listener,
                self.config.peer(about.listener.side, about.source.ip()),
                &message(),
            );
        }
    }

    /// Only a tunnel's own receiver is believed.
    fn refused(&mut self, now: Instant, source: IpAddr, remote: Endpoint) {
        if source != remote.address {
            return self.lose(Loss::WrongSource, 1);
        }
        let elapsed = now.saturating_duration_since(self.started);
        for teid in self.table.sending_to(remote) {
            let Some(stored) = self.table.get_mut(teid) else { continue };
            if elapsed.as_secs() as u32 >= stored.quiet_until
                && self.events.try_send(Event::TunnelRefused { teid, remote }).is_ok()
            {
                stored.quiet_until = (elapsed + Duration::from_secs(2)).as_secs() as u32;
            }
        }
    }
}
