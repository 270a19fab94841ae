//! Drives the state machine with sockets, a clock and the user plane.
//!
//! One thread does all the signalling, in batches: it handles whatever has arrived, hands the batch's
//! contexts to the kernel, and only then lets anything be seen outside. Nothing in it waits for a
//! peer, a disk or an operator.

mod contexts;
mod inputs;
mod links;
mod outputs;
mod reload;
mod start;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use contexts::Contexts;
use links::Links;
use outputs::{Action, FollowUp};
use s1n2_auth::KeySource;
use s1n2_datapath::Datapath;
use s1n2_observe::{Observer, Request};
use s1n2_proto::{Gateway, Input};
use s1n2_sctp::Stack;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::MissedTickBehavior;
use tracing::{info, warn};

use crate::config::{GatewaySettings, Source};

/// How often the context store is looked after.
const MAINTENANCE: Duration = Duration::from_millis(250);
/// How long to sleep when no timer is set.
const FOR_EVER: Duration = Duration::from_secs(3600);

/// Runs the gateway until it is told to stop.
pub(crate) fn run(source: Source) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(async {
        // Caught from before the start, so that an early signal leaves the store in order too.
        let signals = forward_signals()?;
        let (mut driver, channels) = start::start(source)?;
        driver.serve(signals, channels).await;
        driver.stop().await;
        Ok(())
    });
    // A look-up of a host name cannot be cancelled.
    runtime.shutdown_background();
    result
}

#[derive(Clone, Copy)]
enum Signal {
    Stop,
    Reload,
}

fn forward_signals() -> std::io::Result<mpsc::Receiver<Signal>> {
    let (sender, receiver) = mpsc::channel(1);
    let meanings = [
        (SignalKind::terminate(), Signal::Stop),
        (SignalKind::interrupt(), Signal::Stop),
        (SignalKind::hangup(), Signal::Reload),
    ];
    for (kind, meaning) in meanings {
        let (mut caught, sender) = (signal(kind)?, sender.clone());
        tokio::spawn(
            async move { while caught.recv().await.is_some() && sender.send(meaning).await.is_ok() {} },
        );
    }
    // Caught and passed over: a limit on file sizes is then a failed write, like a full disk.
    signal(SignalKind::from_raw(libc::SIGXFSZ)).map(|_| receiver)
}

/// What other threads send.
struct Channels {
    user_plane: mpsc::Receiver<s1n2_datapath::Event>,
    operator: mpsc::Receiver<Request>,
}

struct Driver {
    gateway: Gateway,
    /// The state machine's time zero.
    epoch: Instant,
    settings: GatewaySettings,
    sctp: Stack,
    links: Links,
    datapath: Arc<Datapath>,
    keys: KeySource,
    /// The questions that a remote key source has yet to answer, each with the time that it took.
    key_requests: JoinSet<(Input<'static>, Duration)>,
    contexts: Option<Contexts>,
    observer: Observer,
    reloader: reload::Reloader,
    follow_ups: VecDeque<FollowUp>,
    /// What waits for this batch's contexts to be stored.
    actions: Vec<Action>,
    /// Keeps a second gateway out of the state directory.
    lock: Option<std::fs::File>,
}

impl Driver {
    async fn serve(&mut self, mut signals: mpsc::Receiver<Signal>, mut channels: Channels) {
        let mut maintenance = tokio::time::interval(MAINTENANCE);
        maintenance.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut timer = std::pin::pin!(tokio::time::sleep(FOR_EVER));
        loop {
            self.finish_batch();
            // The timer is only ever moved forward by ringing, which spares most batches the work.
            let due = self.gateway.poll_timeout().and_then(|due| self.epoch.checked_add(due));
            if let Some(due) = due.filter(|&due| timer.deadline() > due.into()) {
                timer.as_mut().reset(due.into());
            }
            tokio::select! {
                event = self.sctp.next() => {
                    self.sctp_event(event);
                    while let Some(event) = self.sctp.try_next() {
                        self.sctp_event(event);
                    }
                }
                () = &mut timer => {
                    timer.as_mut().reset((Instant::now() + FOR_EVER).into());
                    self.gateway.handle_timeout(self.epoch.elapsed());
                    self.drain();
                }
                Some(Ok((answer, took))) = self.key_requests.join_next() => {
                    self.observer.keys_took(took);
                    self.input(answer);
                }
                Some(event) = channels.user_plane.recv() => self.user_plane_event(event),
                Some(request) = channels.operator.recv() => match request {
                    Request::Look(question) => question(&mut self.gateway, &mut self.observer),
                    Request::Stop => return,
                },
                Some(signal) = signals.recv() => match signal {
                    Signal::Reload => self.reloader.begin(),
                    Signal::Stop => return,
                },
                Some(loaded) = self.reloader.loaded() => self.reload(loaded),
                _ = maintenance.tick() => {
                    self.contexts.iter_mut().for_each(|contexts| contexts.maintain(Instant::now()));
                }
            }
        }
    }

    /// Leaves the tunnels and the contexts for the next process: the state machine is not told that
    /// its associations end, so it releases nothing.
    async fn stop(mut self) {
        start::notify_service_manager("STOPPING=1");
        if let Some(Err(error)) = self.contexts.take().map(Contexts::close) {
            warn!("the contexts were not flushed to the disk, and will not outlive a reboot: {error}");
        }
        self.sctp.shutdown().await;
        // A trace may be under way.
        self.datapath.set_sampling(0);
        let interfaces = self.datapath.status().interfaces.join(", ");
        if interfaces.is_empty() || !self.settings.datapath.persist {
            info!("stopped");
        } else {
            info!("stopped without unloading XDP from {interfaces}; `s1n2 stop --unload` does that");
        }
    }
}
