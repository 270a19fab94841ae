//! Rates for the status, which has no Prometheus to work them out.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use s1n2_datapath::Counters;

use crate::status::Rates;

/// The time between readings.
pub(crate) const INTERVAL: Duration = Duration::from_secs(2);
const READINGS: usize = 5;

/// What the signalling thread counts.
#[derive(Default)]
pub(crate) struct Tally {
    pub(crate) attaches: AtomicU64,
    pub(crate) failures: AtomicU64,
}

/// The totals at one moment, in the order of the fields of [`Rates`].
#[derive(Clone, Copy)]
pub(crate) struct Reading(Instant, [u64; 6]);

impl Reading {
    pub(crate) fn take(tally: &Tally, counters: &Counters) -> Self {
        let [up, down, _] = counters.forwarded.map(|forwarded| forwarded.xdp + forwarded.socket);
        let [attaches, failures] =
            [&tally.attaches, &tally.failures].map(|total| total.load(Ordering::Relaxed));
        Self(Instant::now(), [attaches, failures, up.packets, up.bytes * 8, down.packets, down.bytes * 8])
    }
}

/// The last few readings.
#[derive(Default)]
pub(crate) struct Window(VecDeque<Reading>);

impl Window {
    pub(crate) fn push(&mut self, reading: Reading) {
        self.0.push_front(reading);
        self.0.truncate(READINGS);
    }

    /// The rates from the oldest reading up to this one.
    pub(crate) fn rates(&self, Reading(end, new): Reading) -> Rates {
        let Some(&Reading(start, old)) = self.0.back() else { return Rates::default() };
        let seconds = end.duration_since(start).as_secs_f64().max(1.0);
        let [attaches, failures, uplink_packets, uplink_bits, downlink_packets, downlink_bits] =
            std::array::from_fn(|i| (new[i].saturating_sub(old[i]) as f64 / seconds * 10.0).round() / 10.0);
        Rates { attaches, failures, uplink_packets, uplink_bits, downlink_packets, downlink_bits }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forgets_what_is_older_than_the_window() {
        let start = Instant::now();
        let reading = |step: u32, total| Reading(start + INTERVAL * step, [total; 6]);
        let mut window = Window::default();
        window.push(reading(0, 0));
        (1..=5).for_each(|step| window.push(reading(step, 1000)));
        assert_eq!(window.rates(reading(6, 1025)).attaches, 2.5);
    }
}
