//! The XDP program, as seen from this process.

mod earlier;
mod hops;
mod maps;
mod mirror;
mod placement;
mod program;
mod sample;
mod start;

use std::io;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use s1n2_gtpu::xdp::Totals;
use s1n2_gtpu::{Teid, Tunnel};

pub(crate) use start::{Started, predict, start, unload_orphan};

use crate::datapath::{TICK, lock};
use crate::host::{Change, Changes, Host, Link};
use crate::locals::Locals;
use crate::{Config, Error, Mode, Sample, Traffic};
use hops::{Hops, Receiver};
use program::{Maps, Program};

/// How often every next hop is looked up again, for what the kernel does not announce: a path's MTU, an
/// IPsec policy, a change at the far end of a veth.
const REVIEW: Duration = Duration::from_secs(5);

pub(crate) struct Xdp {
    program: Program,
    maps: Maps,
    hops: Hops,
    /// Subscribed before the first look-up, so that no change is missed; then handed to [`follow`].
    changes: Option<Changes>,
}

impl Xdp {
    fn new(program: Program, mut maps: Maps, config: &Config, locals: &Locals) -> io::Result<Self> {
        maps.mirror.set_locals(locals);
        let hops = Hops::new(Host::open()?, config.clone(), locals.clone());
        Ok(Self { program, maps, hops, changes: Some(Changes::subscribe(TICK)?) })
    }

    /// Attaches to all of our interfaces or to none. The error is a reason for the log.
    fn attach(&mut self, mode: Mode, replaceable: &[u32]) -> Result<(), String> {
        let links = placement::interfaces(&mut self.hops.host, &self.hops.locals, mode)?;
        links.iter().try_for_each(|link| {
            placement::check(&mut self.hops.host, &self.hops.config, link, mode, replaceable)
        })?;
        self.maps.mirror.settings().generic = (mode == Mode::Generic).into();
        self.hops.mode = mode;
        self.hops.interfaces = links.iter().map(|link| (link.index, link.name.clone())).collect();
        self.refresh_all();

        let mut done = 0;
        let attached = links.iter().try_for_each(|link| self.attach_to(link).map(|()| done += 1));
        attached.and_then(|()| placement::check_redirect(&mut self.hops.host, &links, mode)).inspect_err(
            |_| {
                self.hops.interfaces.truncate(done);
                if let Err(error) = self.detach() {
                    tracing::warn!("cannot take back the XDP program: {error}");
                }
            },
        )
    }

    fn attach_to(&mut self, link: &Link) -> Result<(), String> {
        let (mode, Link { name, mtu, .. }) = (self.hops.mode, link);
        self.program.attach(&mut self.hops.host, link, mode).map_err(|error| match error.raw_os_error() {
            Some(libc::ERANGE | libc::EINVAL) if *mtu > 1500 => {
                format!("{name} refuses {mode} with an MTU of {mtu}")
            }
            _ => format!("{name} refuses {mode}: {error}"),
        })
    }

    fn detach(&mut self) -> io::Result<()> {
        while let Some((index, _)) = self.hops.interfaces.pop() {
            match self.program.detach(&mut self.hops.host, index, self.hops.mode) {
                Err(error) if error.raw_os_error() == Some(libc::ENODEV) => {}
                detached => detached?,
            }
        }
        Ok(())
    }

    pub(crate) fn unload(mut self) -> Result<(), Error> {
        self.detach().map_err(|error| Error::System("remove the XDP program", error))?;
        self.program.discard();
        Ok(())
    }

    /// Takes on new addresses of ours.
    pub(crate) fn extend(&mut self, locals: Locals) {
        self.maps.mirror.set_locals(&locals);
        self.hops.locals = locals;
        if let Err(reason) = self.cover_new_interfaces() {
            tracing::warn!("the sockets carry the packets of a new address: {reason}");
        }
        self.refresh_all();
    }

    /// Attaches to the interfaces that our addresses have come to be on.
    fn cover_new_interfaces(&mut self) -> Result<(), String> {
        let mode = self.hops.mode;
        self.hops
            .interfaces
            .retain(|&(index, _)| self.hops.host.link(index).is_ok_and(|link| link.program.is_some()));
        for link in placement::interfaces(&mut self.hops.host, &self.hops.locals, mode)? {
            if self.hops.interfaces.iter().all(|&(index, _)| index != link.index) {
                placement::check(&mut self.hops.host, &self.hops.config, &link, mode, &[])?;
                self.attach_to(&link)?;
                self.hops.interfaces.push((link.index, link.name));
            }
        }
        Ok(())
    }

    fn refresh(&mut self, receiver: Receiver) {
        if let Some(hop) = self.hops.refresh(receiver) {
            self.maps.mirror.redirect(receiver, hop);
        }
    }

    fn refresh_all(&mut self) {
        self.hops.affected(&[Change::Anything]).into_iter().for_each(|receiver| self.refresh(receiver));
    }

    pub(crate) fn take_changes(&mut self) -> Option<Changes> {
        self.changes.take()
    }

    pub(crate) fn placement(&self) -> (Mode, Vec<String>) {
        (self.hops.mode, self.hops.interfaces.iter().map(|(_, name)| name.clone()).collect())
    }

    pub(crate) fn set(&mut self, teid: Teid, tunnel: &Tunnel) {
        self.maps.mirror.set(teid, tunnel, &mut self.hops);
    }

    pub(crate) fn remove(&mut self, teid: Teid) {
        self.maps.mirror.remove(teid);
    }

    pub(crate) fn traffic(&self, teid: Teid) -> Traffic {
        self.maps.mirror.traffic(teid)
    }

    pub(crate) fn totals(&self) -> Totals {
        let cpus = self.maps.totals.get(&0, 0);
        cpus.iter().flat_map(|cpus| cpus.iter()).fold(Totals::default(), |sum, cpu| Totals {
            forwarded: std::array::from_fn(|at| sum.forwarded[at] + cpu.0.forwarded[at]),
            fallbacks: std::array::from_fn(|at| sum.fallbacks[at] + cpu.0.fallbacks[at]),
        })
    }

    pub(crate) fn set_sampling(&mut self, one_in: u32) {
        self.maps.mirror.settings().sample_one_in = 0;
        self.samples();
        self.maps.mirror.settings().sample_one_in = one_in;
    }

    pub(crate) fn samples(&mut self) -> Vec<Sample> {
        /// More than the ring holds, but an end when the program fills it as fast as we read.
        const MAX_RECORDS: usize = 1024;
        let records = std::iter::from_fn(|| self.maps.samples.next().map(|record| sample::read(&record)));
        records.take(MAX_RECORDS).flatten().collect()
    }
}

/// Keeps the next hops true. The lock is taken for one peer at a time, so signalling never waits long.
pub(crate) fn follow(mut notifications: Changes, xdp: &Mutex<Option<Xdp>>, stopping: &AtomicBool) {
    let (mut ticked, mut reviewed) = (Instant::now(), Instant::now());
    while !stopping.load(Ordering::Relaxed) {
        let mut changes = notifications.wait();
        let affected = {
            let Some(xdp) = &mut *lock(xdp) else { return };
            if ticked.elapsed() >= TICK {
                xdp.maps.mirror.tick();
                ticked = Instant::now();
            }
            if reviewed.elapsed() >= REVIEW {
                xdp.hops.keep_only(&xdp.maps.mirror.receivers().collect());
                // The sockets serve an interface that cannot be covered, and its packets show in their counters.
                let _ = xdp.cover_new_interfaces();
                changes.push(Change::Anything);
                reviewed = Instant::now();
            }
            xdp.hops.affected(&changes)
        };
        for receiver in affected {
            let Some(xdp) = &mut *lock(xdp) else { return };
            xdp.refresh(receiver);
        }
    }
}
