//! The thread that answers operators, so that none of them can hold up signalling.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Context;
use s1n2_datapath::Datapath;
use s1n2_gtpu::Teid;
use s1n2_keys::Imsi;
use s1n2_proto::{Counts, EnbStatus, Gateway, PhoneState, PhoneStatus};
use tokio::sync::{mpsc, oneshot};

use crate::rates::{self, Reading, Tally};
use crate::status::{self, ContextStore, History, Status};
use crate::{Audience, Observer, Recorder, control, http, meters};

/// How long the signalling thread may take to answer before it counts as stuck.
const PATIENCE: Duration = Duration::from_secs(5);
/// The most phones in one status, which bounds the time that it takes from signalling.
const MAX_PHONES: usize = 10_000;

type Question = Box<dyn FnOnce(&mut Gateway, &mut Observer) + Send>;

/// What the signalling thread is asked to do.
pub enum Request {
    /// Call this. It takes no time that grows with the number of phones.
    Look(Question),
    /// Stop the gateway.
    Stop,
}

/// What the status says of the configuration.
#[derive(Clone, Debug)]
pub struct About {
    /// The network, as `MCC-MNC`.
    pub plmn: String,
    /// The SCTP in use.
    pub sctp: String,
    /// Each AMF's address, in the configured order.
    pub amfs: Vec<String>,
    /// The most eNBs.
    pub max_enbs: u32,
    /// The most phones.
    pub max_phones: u32,
    /// The most tunnels.
    pub max_tunnels: u32,
}

/// The state machine's figures, which are quick to read.
pub(crate) struct Pulse {
    pub(crate) counts: Counts,
    pub(crate) enbs: Vec<EnbStatus>,
    pub(crate) about: About,
    pub(crate) store: ContextStore,
}

impl Pulse {
    pub(crate) fn take(gateway: &mut Gateway, observer: &mut Observer) -> Self {
        let (about, store) = (observer.about.clone(), observer.context_store);
        Self { counts: gateway.counts(), enbs: gateway.enbs(), about, store }
    }
}

/// Serves metrics, the status and traces.
pub struct Watch {
    pub(crate) datapath: Arc<Datapath>,
    pub(crate) requests: mpsc::Sender<Request>,
    recorder: Recorder,
    started: Instant,
    http: Option<std::net::SocketAddr>,
    tally: Arc<Tally>,
    window: Mutex<rates::Window>,
}

impl Watch {
    /// Starts the thread, which lasts as long as the process, and returns its requests.
    pub fn start(
        observer: &Observer,
        recorder: Recorder,
        datapath: Arc<Datapath>,
        http: Option<(std::net::TcpListener, Audience)>,
        control: Option<std::os::unix::net::UnixListener>,
    ) -> std::io::Result<mpsc::Receiver<Request>> {
        let (requests, receiver) = mpsc::channel(16);
        let watch = Arc::new(Self {
            datapath,
            requests,
            recorder,
            started: Instant::now(),
            http: http.as_ref().and_then(|http| http.0.local_addr().ok()),
            tally: Arc::clone(&observer.tally),
            window: Mutex::default(),
        });
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let entered = runtime.enter();
        if let Some((listener, audience)) = http {
            listener.set_nonblocking(true)?;
            runtime.spawn(http::serve(
                tokio::net::TcpListener::from_std(listener)?,
                audience,
                Arc::clone(&watch),
            ));
        }
        if let Some(listener) = control {
            listener.set_nonblocking(true)?;
            runtime.spawn(control::serve(tokio::net::UnixListener::from_std(listener)?, Arc::clone(&watch)));
        }
        drop(entered);
        std::thread::Builder::new()
            .name("watch".into())
            .spawn(move || runtime.block_on(watch.read_totals()))?;
        Ok(receiver)
    }

    async fn read_totals(&self) {
        loop {
            let reading = Reading::take(&self.tally, &self.datapath.counters());
            self.window.lock().unwrap_or_else(PoisonError::into_inner).push(reading);
            tokio::time::sleep(rates::INTERVAL).await;
        }
    }

    /// Runs `question` on the signalling thread, between two of its inputs.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Gateway, &mut Observer) -> T + Send + 'static,
    ) -> anyhow::Result<T> {
        let (reply, answer) = oneshot::channel();
        let request =
            Request::Look(Box::new(|gateway, observer| drop(reply.send(question(gateway, observer)))));
        let exchange = async {
            self.requests.send(request).await.ok()?;
            answer.await.ok()
        };
        tokio::time::timeout(PATIENCE, exchange)
            .await
            .ok()
            .flatten()
            .context("the signalling thread does not answer")
    }

    pub(crate) async fn metrics(&self) -> String {
        meters::signalling(self.ask(Pulse::take).await.ok().as_ref());
        let s1n2_datapath::Status { mode, reason, .. } = self.datapath.status();
        meters::user_plane(mode, reason, &self.datapath.counters());
        meters::process() + &self.recorder.render()
    }

    pub(crate) async fn status(&self, phones: usize) -> anyhow::Result<Status> {
        let (Pulse { counts, enbs, about, store }, mut phones, failures) = self
            .ask(move |gateway, observer| {
                (
                    Pulse::take(gateway, observer),
                    gateway.phones(phones.min(MAX_PHONES)),
                    observer.journal.failures(None),
                )
            })
            .await?;
        phones.sort_by_key(|phone| phone.imsi);
        let s1n2_datapath::Status { mode, reason, interfaces } = self.datapath.status();
        let reading = Reading::take(&self.tally, &self.datapath.counters());
        Ok(Status {
            version: env!("CARGO_PKG_VERSION").into(),
            pid: std::process::id(),
            uptime_s: self.started.elapsed().as_secs(),
            http: self.http,
            datapath: status::Datapath { mode: mode.name().into(), reason, interfaces },
            context_store: store,
            counts: counts.into(),
            rates: self.window.lock().unwrap_or_else(PoisonError::into_inner).rates(reading),
            phones: phones.into_iter().map(|phone| self.phone(phone, &enbs)).collect(),
            enbs: enbs.into_iter().map(|status| enb(status, &about)).collect(),
            failures,
            plmn: about.plmn,
            sctp: about.sctp,
        })
    }

    pub(crate) async fn history(&self, imsi: Imsi) -> anyhow::Result<History> {
        let (phone, enbs, messages, failures) = self
            .ask(move |gateway, Observer { journal, .. }| {
                (gateway.phone(imsi), gateway.enbs(), journal.messages_of(imsi), journal.failures(Some(imsi)))
            })
            .await?;
        Ok(History { imsi, phone: phone.map(|phone| self.phone(phone, &enbs)), messages, failures })
    }

    fn phone(&self, phone: PhoneStatus, enbs: &[EnbStatus]) -> status::Phone {
        let bearer = |bearer: s1n2_proto::BearerStatus| status::Bearer {
            ebi: bearer.ebi,
            qci: bearer.qci,
            qfi: bearer.qfi,
            uplink: bearer.uplink.map(|teid| self.tunnel(teid)),
        };
        let session = |session: s1n2_proto::SessionStatus| status::Session {
            apn: session.apn,
            addresses: session.addresses,
            downlink: session.downlink.map(|teid| self.tunnel(teid)),
            bearers: session.bearers.into_iter().map(bearer).collect(),
        };
        let state = match phone.state {
            PhoneState::Attaching => "attaching",
            PhoneState::Connected => "connected",
            PhoneState::Idle => "idle",
        };
        status::Phone {
            imsi: phone.imsi,
            state: state.into(),
            enb: enbs.iter().find(|enb| Some(enb.enb) == phone.enb).map(|enb| enb.id),
            tac: phone.tac,
            cell: phone.cell,
            sessions: phone.sessions.into_iter().map(session).collect(),
        }
    }

    fn tunnel(&self, teid: Teid) -> status::Tunnel {
        let traffic = self.datapath.traffic(teid).unwrap_or_default();
        status::Tunnel { teid: teid.0, packets: traffic.packets, bytes: traffic.bytes }
    }
}

fn enb(enb: EnbStatus, about: &About) -> status::Enb {
    let amf = |amf: s1n2_proto::AmfStatus| status::Amf {
        address: about.amfs.get(usize::from(amf.amf.0)).cloned().unwrap_or_default(),
        name: amf.name,
        up: amf.up,
    };
    let amfs = enb.amfs.into_iter().map(amf).collect();
    status::Enb { id: enb.id, name: enb.name, address: enb.address, tacs: enb.tacs, amfs }
}
