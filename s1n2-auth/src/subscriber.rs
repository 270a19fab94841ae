//! A SIM's record.

use std::path::Path;

use s1n2_keys::{Imsi, K, Opc};

use crate::config::{StoreAddress, SubscribersConfig};
use crate::store::{Existing, Key, Record, Store, StoreError, Table};

/// What only the SIM and we know.
#[derive(Clone)]
pub(crate) struct Secrets {
    pub(crate) k: K,
    pub(crate) opc: Opc,
}

impl Secrets {
    pub(crate) fn of(record: &Record) -> Result<Self, StoreError> {
        Ok(Self { k: K::new(&record.hex("ki")?), opc: Opc::new(&record.hex("opc")?) })
    }

    pub(crate) fn record(&self) -> Record {
        Record::default()
            .with("ki", hex::encode_upper(self.k.as_octets()))
            .with("opc", hex::encode_upper(self.opc.as_octets()))
    }
}

/// A test IMSI leaves a record of only an SQN, which is no subscriber.
pub(crate) fn is_whole(record: &Record) -> bool {
    record.get("ki").is_some() || record.get("opc").is_some()
}

pub(crate) fn key(imsi: Imsi) -> Key {
    Table::SUBSCRIBER.key(imsi.digits())
}

/// An IMSI of the full 15 digits, the only kind that the service takes.
pub(crate) fn full_imsi(digits: &str) -> Option<Imsi> {
    digits.parse().ok().filter(|_| digits.len() == 15)
}

/// The fields of a new record that were not given. The AMF has the separation bit, which LTE, 5G
/// and EAP-AKA' all need.
pub(crate) fn defaults() -> Record {
    let now = format!("{:.0}", jiff::Timestamp::now());
    Record::default().with("amf", "8000").with("sqn", "000000000000").with("created_at", now)
}

/// Puts subscribers into the SQLite store at `path`, in one transaction, replacing their keys.
pub fn put_subscribers(
    path: &Path,
    subscribers: impl IntoIterator<Item = (Imsi, K, Opc)>,
) -> anyhow::Result<()> {
    let config = SubscribersConfig { store: StoreAddress::Sqlite(path.into()), ..Default::default() };
    let store = Store::open(&config, Path::new(""))?;
    let subscribers: Vec<_> = subscribers.into_iter().collect();
    let put = move || {
        let records = subscribers.into_iter().map(|(imsi, k, opc)| (key(imsi), Secrets { k, opc }.record()));
        let runtime = tokio::runtime::Builder::new_current_thread().build()?;
        runtime.block_on(store.put_all(records, &defaults(), Existing::Overwrite))?;
        Ok(())
    };
    // On a thread of its own, since the caller may already be inside a runtime.
    std::thread::spawn(put).join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
