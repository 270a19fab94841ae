//! The open exchanges: in memory, and with a shared store also there, so that any instance can go on.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;

use super::exchange::Exchange;
use crate::id::Id;
use crate::lock;
use crate::log::{Role, Trace, event};
use crate::store::{Life, Store, StoreError, Table};

const LIFE: Duration = Duration::from_secs(60);
const LIMIT: usize = 1 << 17;
const SWEEP_EVERY: Duration = Duration::from_secs(1);
/// Once a shared record has expired it looks as if another instance had finished it, so it is
/// looked at this much earlier.
const LOOK_AHEAD: Duration = Duration::from_secs(2);

pub(super) struct Exchanges {
    /// Those in which this process sent the last request.
    open: Mutex<HashMap<Id, (Instant, Arc<Exchange>)>>,
    shared: Option<Store>,
}

impl Exchanges {
    pub(super) fn new(store: &Store) -> Self {
        Self { open: Mutex::default(), shared: store.is_shared().then(|| store.clone()) }
    }

    pub(super) fn is_full(&self) -> bool {
        lock(&self.open).len() >= LIMIT
    }

    pub(super) async fn get(&self, id: Id) -> Result<Option<Arc<Exchange>>, StoreError> {
        let Some(store) = &self.shared else {
            let open = lock(&self.open);
            return Ok(open
                .get(&id)
                .filter(|(deadline, _)| Instant::now() < *deadline)
                .map(|open| open.1.clone()));
        };
        let record = store.get(&Table::EXCHANGE.key(id)).await?;
        record.map(|record| Exchange::of(&record).map(Arc::new)).transpose()
    }

    pub(super) async fn begin(&self, id: Id, exchange: Exchange) -> Result<(), StoreError> {
        if let Some(store) = &self.shared {
            Box::pin(store.put(Table::EXCHANGE.key(id), exchange.record(), Life::For(LIFE))).await?;
        }
        self.remember(id, exchange);
        Ok(())
    }

    /// False if it has ended meanwhile, and so must not come back.
    pub(super) async fn advance(&self, id: Id, exchange: Exchange) -> Result<bool, StoreError> {
        let still_open = match &self.shared {
            Some(store) => Box::pin(store.amend(Table::EXCHANGE.key(id), exchange.record(), Life::For(LIFE)))
                .await?
                .is_some(),
            None => lock(&self.open).remove(&id).is_some(),
        };
        if still_open {
            self.remember(id, exchange);
        }
        Ok(still_open)
    }

    /// True for the one caller that really ended it.
    pub(super) async fn end(&self, id: Id) -> Result<bool, StoreError> {
        let was_open = lock(&self.open).remove(&id).is_some();
        match &self.shared {
            Some(store) => Box::pin(store.delete(Table::EXCHANGE.key(id))).await,
            None => Ok(was_open),
        }
    }

    fn remember(&self, id: Id, exchange: Exchange) {
        lock(&self.open).insert(id, (Instant::now() + LIFE, Arc::new(exchange)));
    }

    /// Drops and logs the exchanges whose peer has gone silent. It never returns.
    pub(super) async fn expire(self: Arc<Self>) {
        let gauge = metrics::gauge!("s1n2_auth_open_exchanges");
        loop {
            tokio::time::sleep(SWEEP_EVERY).await;
            let horizon = Instant::now() + if self.shared.is_some() { LOOK_AHEAD } else { Duration::ZERO };
            let mut open = lock(&self.open);
            for (id, (deadline, exchange)) in open.extract_if(|_, (deadline, _)| *deadline <= horizon) {
                tokio::spawn(self.clone().time_out(id, deadline, exchange));
            }
            gauge.set(open.len() as f64);
        }
    }

    async fn time_out(self: Arc<Self>, id: Id, deadline: Instant, ours: Arc<Exchange>) {
        if self.shared.is_some() {
            if !matches!(self.get(id).await, Ok(Some(stored)) if stored.eap_id == ours.eap_id) {
                return;
            }
            tokio::time::sleep_until(deadline).await;
        }
        event!(
            WARN,
            &Trace::of(Role::AuthServer, id),
            "AUTH_TIMEOUT",
            "the peer has gone silent",
            stage = ours.stage.name()
        );
    }
}
