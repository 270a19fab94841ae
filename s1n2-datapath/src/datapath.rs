//! The user plane as its owner sees it.

use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use s1n2_gtpu::xdp::{Fallback, Totals};
use s1n2_gtpu::{Direction, Endpoint, Teid, Tunnel};
use tokio::sync::mpsc;

use crate::locals::Locals;
use crate::socket::SocketPath;
use crate::xdp::{self, Xdp};
use crate::{Config, Counters, Error, Event, Forwarded, Mode, Sample, Side, Status, Traffic};

/// How often timers are looked at.
pub(crate) const TICK: Duration = Duration::from_millis(100);

/// Events past this many unread ones are dropped. A peer repeats what still matters.
const MAX_EVENTS: usize = 4096;

/// Locks what stays consistent even if a thread panicked while it held it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A running user plane, on threads of its own in the caller's network namespace.
///
/// Dropping it closes the sockets. With [`Config::persist`], XDP goes on forwarding.
pub struct Datapath {
    shared: Arc<Shared>,
    threads: Mutex<Vec<JoinHandle<()>>>,
    /// Why this mode was chosen.
    reason: String,
}

struct Shared {
    sockets: SocketPath,
    /// Its lock is taken first, and keeps the two copies of the tunnels in step.
    xdp: Mutex<Option<Xdp>>,
    stopping: AtomicBool,
}

impl Datapath {
    /// Binds the sockets, takes over the tunnels of an earlier process, and attaches XDP where it can.
    pub fn start(config: Config) -> Result<(Self, mpsc::Receiver<Event>), Error> {
        let locals = Locals::of(&config)?;
        let (events, receiver) = mpsc::channel(MAX_EVENTS);
        // Bound first: this shuts out a second gateway, and queues whatever XDP misses from here on.
        let sockets = SocketPath::new(config.clone(), events);
        let listeners = sockets.listen(&locals)?;
        let xdp::Started { xdp, reason, inherited } = xdp::start(&config, &locals)?;
        let shared = Arc::new(Shared { sockets, xdp: Mutex::new(xdp), stopping: AtomicBool::new(false) });
        let datapath = Self { shared, threads: Mutex::default(), reason };
        for (teid, tunnel) in inherited {
            datapath.set_tunnel(teid, &tunnel);
        }
        for listener in listeners {
            datapath.spawn("gtpu", move |shared| shared.sockets.serve(&listener, &shared.stopping))?;
        }
        datapath.spawn("gtpu-timers", |shared| {
            while !shared.stopping.load(Ordering::Relaxed) {
                shared.sockets.tick();
                std::thread::park_timeout(TICK);
            }
        })?;
        let changes = lock(&datapath.shared.xdp).as_mut().and_then(Xdp::take_changes);
        if let Some(changes) = changes {
            datapath.spawn("gtpu-routes", |shared| xdp::follow(changes, &shared.xdp, &shared.stopping))?;
        }
        Ok((datapath, receiver))
    }

    fn spawn(&self, name: &str, work: impl FnOnce(&Shared) + Send + 'static) -> Result<(), Error> {
        let shared = Arc::clone(&self.shared);
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || work(&shared));
        lock(&self.threads).push(thread.map_err(|error| Error::System("start a thread", error))?);
        Ok(())
    }

    /// Receives on one more address, unless it already does.
    pub fn add_address(&self, side: Side, address: IpAddr) -> Result<(), Error> {
        let mut xdp = lock(&self.shared.xdp);
        let sockets = &self.shared.sockets;
        let mut locals = sockets.locals();
        if locals.add(side, SocketAddr::new(address.to_canonical(), sockets.config.leg(side).port))? {
            for listener in sockets.listen(&locals)? {
                self.spawn("gtpu", move |shared| shared.sockets.serve(&listener, &shared.stopping))?;
            }
            if let Some(xdp) = xdp.as_mut() {
                xdp.extend(locals);
            }
        }
        Ok(())
    }

    /// Adds a tunnel, or replaces the one in its slot atomically.
    pub fn set_tunnel(&self, teid: Teid, tunnel: &Tunnel) {
        let mut xdp = lock(&self.shared.xdp);
        // The sockets come first, so that the packets they hold leave before XDP forwards later ones.
        let displaced = self.shared.sockets.set(teid, tunnel);
        if let Some(xdp) = xdp.as_mut() {
            displaced.into_iter().for_each(|teid| xdp.remove(teid));
            xdp.set(teid, tunnel);
        }
    }

    /// Removes a tunnel, if there is one.
    pub fn remove_tunnel(&self, teid: Teid) {
        let mut xdp = lock(&self.shared.xdp);
        self.shared.sockets.remove(teid);
        if let Some(xdp) = xdp.as_mut() {
            xdp.remove(teid);
        }
    }

    /// Sends an End Marker to an eNB, behind the packets that have been forwarded to it.
    pub fn end_marker(&self, enb: Endpoint) {
        self.shared.sockets.end_marker(enb);
    }

    /// Every tunnel. Right after the start, these are the ones that an earlier process left.
    pub fn tunnels(&self) -> Vec<(Teid, Tunnel)> {
        self.shared.sockets.tunnels()
    }

    /// The mode in use, and why.
    pub fn status(&self) -> Status {
        let xdp = lock(&self.shared.xdp);
        let (mode, interfaces) = xdp.as_ref().map_or((Mode::Socket, Vec::new()), Xdp::placement);
        Status { mode, reason: self.reason.clone(), interfaces }
    }

    /// The totals. The cost does not depend on the number of tunnels.
    pub fn counters(&self) -> Counters {
        let xdp = lock(&self.shared.xdp).as_ref().map_or(Totals::default(), Xdp::totals);
        let (socket, drops, tunnels) = self.shared.sockets.counters();
        let forwarded = Direction::ALL.map(|direction| Forwarded {
            direction,
            xdp: xdp.forwarded[direction as usize],
            socket: socket[direction as usize],
        });
        Counters {
            forwarded,
            fallbacks: Fallback::NAMES.into_iter().zip(xdp.fallbacks).collect(),
            drops,
            tunnels,
        }
    }

    /// What one tunnel has forwarded since this process first had it.
    pub fn traffic(&self, teid: Teid) -> Option<Traffic> {
        let xdp = lock(&self.shared.xdp);
        let socket = self.shared.sockets.traffic(teid)?;
        Some(socket + xdp.as_ref().map_or(Traffic::default(), |xdp| xdp.traffic(teid)))
    }

    /// Samples one forwarded packet in so many, or none if that is zero. Unread samples are discarded.
    pub fn set_sampling(&self, one_in: u32) {
        let mut xdp = lock(&self.shared.xdp);
        self.shared.sockets.set_sampling(one_in);
        if let Some(xdp) = xdp.as_mut() {
            xdp.set_sampling(one_in);
        }
    }

    /// The samples since the last call, each packet before and after its rewrite. Some 300 are kept.
    pub fn samples(&self) -> Vec<Sample> {
        let mut samples = lock(&self.shared.xdp).as_mut().map_or(Vec::new(), Xdp::samples);
        samples.extend(self.shared.sockets.samples());
        samples
    }

    /// Removes the XDP program and its maps, so that nothing outlives this process. The sockets go on.
    pub fn unload(&self) -> Result<(), Error> {
        lock(&self.shared.xdp).take().map_or(Ok(()), Xdp::unload)
    }
}

impl Drop for Datapath {
    fn drop(&mut self) {
        self.shared.stopping.store(true, Ordering::Relaxed);
        self.shared.sockets.interrupt();
        self.set_sampling(0);
        for thread in lock(&self.threads).drain(..) {
            thread.thread().unpark();
            // A panic has already been reported by its thread.
            let _ = thread.join();
        }
    }
}

/// Removes the XDP program that an ended gateway left, and names the interfaces that it was on.
pub fn unload(config: &Config) -> Result<Vec<String>, Error> {
    xdp::unload_orphan(config, &Locals::of(config)?)
}

/// The mode that [`Datapath::start`] would choose, as far as can be told without attaching anything.
pub fn predict(config: &Config) -> Result<Status, Error> {
    xdp::predict(config, &Locals::of(config)?)
}
