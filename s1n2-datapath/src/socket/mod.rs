//! The socket path: all of the user plane, in batches, on one thread for each of our addresses.

mod batch;
mod held;
mod limit;
mod listener;
mod outbox;
mod peers;
mod state;
mod table;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::Instant;

use s1n2_gtpu::{Endpoint, Teid, Tunnel};
use tokio::sync::mpsc;

use crate::datapath::{TICK, lock};
use crate::locals::Locals;
use crate::report::Loss;
use crate::{Config, Error, Event, Sample, Side, Traffic};
use batch::Inbox;
use listener::Listener;
use outbox::Outbox;
use state::State;

pub(crate) struct SocketPath {
    pub(crate) config: Config,
    /// Never held during a system call that sends or receives.
    state: Mutex<State>,
    /// Read-locked from the rewrite of a batch until it is sent, so that an end marker can wait for it.
    sending: RwLock<()>,
    send_failures: AtomicU64,
}

impl SocketPath {
    pub(crate) fn new(config: Config, events: mpsc::Sender<Event>) -> Self {
        let state = Mutex::new(State::new(config.clone(), events));
        Self { config, state, sending: RwLock::new(()), send_failures: AtomicU64::new(0) }
    }

    pub(crate) fn locals(&self) -> Locals {
        lock(&self.state).peers.locals().clone()
    }

    /// Binds those of these addresses that are new. Each of the results needs a thread that serves it.
    pub(crate) fn listen(&self, locals: &Locals) -> Result<Vec<Arc<Listener>>, Error> {
        let known = self.locals();
        let bind = |(side, address)| {
            Listener::bind(side, address).map(Arc::new).map_err(|e| Error::Bind(address, e))
        };
        let new: Vec<_> =
            locals.distinct().filter(|local| !known.contains(local.1)).map(bind).collect::<Result<_, _>>()?;
        lock(&self.state).peers.extend(locals.clone(), &new);
        Ok(new)
    }

    pub(crate) fn serve(&self, listener: &Arc<Listener>, stopping: &AtomicBool) {
        let (mut inbox, mut outbox) = (Inbox::new(), self.outbox());
        loop {
            let received = inbox.receive(&listener.socket);
            if stopping.load(Ordering::Relaxed) {
                return;
            }
            if let Err(error) = received {
                tracing::warn!("cannot receive GTP-U on {}: {error}", listener.address);
                std::thread::sleep(TICK);
                continue;
            }
            let _sending = self.sending.read().unwrap_or_else(PoisonError::into_inner);
            let now = Instant::now();
            // Merged datagrams make a batch long, so signalling gets its turn between them.
            for (source, datagrams) in inbox.messages() {
                let mut state = lock(&self.state);
                datagrams.for_each(|datagram| state.receive(now, listener, source, datagram, &mut outbox));
            }
            self.flush(&mut outbox);
        }
    }

    /// Wakes every thread that serves.
    pub(crate) fn interrupt(&self) {
        lock(&self.state).peers.listeners().for_each(Listener::interrupt);
    }

    fn outbox(&self) -> Outbox {
        Outbox::new(self.config.segmentation_offload)
    }

    fn flush(&self, outbox: &mut Outbox) {
        let failures = outbox.flush();
        if failures != 0 {
            self.send_failures.fetch_add(failures, Ordering::Relaxed);
        }
    }

    /// Changes the state, then sends what that gave rise to.
    fn change<T>(&self, change: impl FnOnce(&mut State, &mut Outbox) -> T) -> T {
        let mut outbox = self.outbox();
        let result = change(&mut lock(&self.state), &mut outbox);
        self.flush(&mut outbox);
        result
    }

    pub(crate) fn tick(&self) {
        self.change(|state, outbox| state.tick(Instant::now(), outbox));
    }

    /// Returns another tunnel that had the same slot, and is gone now.
    pub(crate) fn set(&self, teid: Teid, tunnel: &Tunnel) -> Option<Teid> {
        self.change(|state, outbox| state.set(teid, tunnel, outbox))
    }

    pub(crate) fn remove(&self, teid: Teid) {
        lock(&self.state).remove(teid);
    }

    pub(crate) fn end_marker(&self, enb: Endpoint) {
        drop(self.sending.write());
        self.change(|state, outbox| match state.peers.listener(Side::S1, enb.address) {
            Some(listener) => {
                outbox.signal(
                    listener,
                    self.config.peer(Side::S1, enb.address),
                    &s1n2_gtpu::end_marker(enb.teid),
                );
            }
            None => state.lose(Loss::NoAddress, 1),
        });
    }

    pub(crate) fn tunnels(&self) -> Vec<(Teid, Tunnel)> {
        lock(&self.state).table.iter().collect()
    }

    pub(crate) fn traffic(&self, teid: Teid) -> Option<Traffic> {
        lock(&self.state).table.get(teid).map(|stored| stored.traffic)
    }

    /// What was forwarded in each direction, what was dropped for each reason, and the number of tunnels.
    pub(crate) fn counters(&self) -> ([Traffic; 3], Vec<(&'static str, u64)>, usize) {
        let state = lock(&self.state);
        let mut losses = state.losses;
        losses[Loss::SendFailed as usize] = self.send_failures.load(Ordering::Relaxed);
        losses[Loss::Overrun as usize] = state.peers.listeners().map(Listener::overruns).sum();
        (state.forwarded, Loss::NAMES.into_iter().zip(losses).collect(), state.table.len())
    }

    pub(crate) fn set_sampling(&self, one_in: u32) {
        let mut state = lock(&self.state);
        (state.sample_one_in, state.samples) = (one_in, Vec::new());
    }

    pub(crate) fn samples(&self) -> Vec<Sample> {
        std::mem::take(&mut lock(&self.state).samples)
    }
}
