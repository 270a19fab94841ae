//! Datagrams that wait to be sent together.

use std::net::SocketAddr;
use std::sync::Arc;

use s1n2_gtpu::Forward;

use super::batch::{self, Outgoing};
use super::listener::Listener;

/// What every kernel since 4.18 segments in one call.
const MAX_SEGMENTS: usize = 64;
const MAX_RUN_OCTETS: usize = 65_000;

/// Datagrams in a row that differ only in content, and in that the last may be shorter. The kernel takes
/// them through its stack as one.
struct Run {
    listener: Arc<Listener>,
    destination: SocketAddr,
    dscp: u8,
    start: usize,
    length: usize,
    segment: usize,
    /// Whether another may follow.
    open: bool,
}

pub(super) struct Outbox {
    segmentation_offload: bool,
    octets: Vec<u8>,
    runs: Vec<Run>,
    outgoing: batch::Sender,
}

impl Outbox {
    pub(super) fn new(segmentation_offload: bool) -> Self {
        Self {
            segmentation_offload,
            octets: Vec::new(),
            runs: Vec::new(),
            outgoing: batch::Sender::default(),
        }
    }

    /// Queues a message of our own.
    pub(super) fn signal(&mut self, listener: &Arc<Listener>, destination: SocketAddr, message: &[u8]) {
        self.start_run(listener, destination, 0, message.len(), false);
        self.octets.extend_from_slice(message);
    }

    /// Queues a packet of a tunnel.
    pub(super) fn forward(
        &mut self,
        listener: &Arc<Listener>,
        destination: SocketAddr,
        packet: &Forward<'_>,
    ) {
        let (dscp, length) = (packet.route.dscp, packet.head().len() + packet.rest().len());
        let continues = |run: &&mut Run| {
            run.open
                && Arc::ptr_eq(&run.listener, listener)
                && (run.destination, run.dscp) == (destination, dscp)
                && length <= run.segment
                && run.length + length <= MAX_RUN_OCTETS.min(MAX_SEGMENTS * run.segment)
        };
        match self.runs.last_mut().filter(continues) {
            Some(run) => (run.length, run.open) = (run.length + length, length == run.segment),
            None => self.start_run(listener, destination, dscp, length, self.segmentation_offload),
        }
        self.octets.extend_from_slice(packet.head());
        self.octets.extend_from_slice(packet.rest());
    }

    fn start_run(
        &mut self,
        listener: &Arc<Listener>,
        destination: SocketAddr,
        dscp: u8,
        length: usize,
        open: bool,
    ) {
        let (listener, start) = (Arc::clone(listener), self.octets.len());
        self.runs.push(Run { listener, destination, dscp, start, length, segment: length, open });
    }

    /// Sends everything in order, and returns how many datagrams the kernel refused.
    pub(super) fn flush(&mut self) -> u64 {
        let mut failures = 0;
        for mut runs in self.runs.chunk_by(|one, next| Arc::ptr_eq(&one.listener, &next.listener)) {
            let socket = &runs[0].listener.socket;
            let outgoing = |run: &Run| Outgoing {
                destination: run.destination,
                dscp: run.dscp,
                segment: run.segment,
                octets: &self.octets[run.start..][..run.length],
            };
            while let [first, ..] = runs {
                let sent = self.outgoing.send(socket, runs.iter().map(outgoing)).unwrap_or_else(|_| {
                    // The kernel segments nothing that it must also fragment, so each gets its own chance.
                    for octets in outgoing(first).octets.chunks(first.segment) {
                        let single = std::iter::once(Outgoing { octets, ..outgoing(first) });
                        failures += u64::from(self.outgoing.send(socket, single).is_err());
                    }
                    1
                });
                runs = &runs[sent..];
            }
        }
        self.runs.clear();
        self.octets.clear();
        failures
    }
}
