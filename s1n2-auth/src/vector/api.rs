//! The Vector API: the only role that reads K.

use oxirush_security::Rand;
use oxirush_security::milenage::{self, Amf, Auts, Milenage};
use s1n2_keys::{Challenge, Imsi, KeyError, Keys};

use super::sqn::{Rules, Sqn, SqnError};
use super::{Request, Resync, Vector};
use crate::config::SubscribersConfig;
use crate::log::{Trace, event};
use crate::problem::Problem;
use crate::store::{Life, Record, Store, StoreError};
use crate::subscriber::{self, Secrets};

pub(crate) struct Api {
    store: Store,
    rules: Rules,
    test_prefix: Option<String>,
}

/// The right to use one SQN.
struct Issue {
    secrets: Secrets,
    amf: [u8; 2],
    old: Sqn,
    new: Sqn,
}

enum Refusal {
    UnknownImsi,
    AutsFormat,
    AutsMac,
    Sqn(SqnError),
    Store(StoreError),
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

impl Api {
    pub(crate) fn new(store: Store, config: &SubscribersConfig) -> anyhow::Result<Self> {
        if let Some(prefix) = &config.test_imsi_prefix {
            let digits =
                (1..=15).contains(&prefix.len()) && prefix.bytes().all(|digit| digit.is_ascii_digit());
            anyhow::ensure!(digits, "test_imsi_prefix is 1 to 15 digits");
            tracing::warn!(
                app = "vector-api",
                event_id = "TEST_VECTOR_ENABLED",
                imsi_prefix = prefix,
                "these IMSIs use published keys, so anyone can pass as them"
            );
        }
        let rules = Rules { ind: config.sqn_ind, strict: config.strict_resync };
        Ok(Self { store, rules, test_prefix: config.test_imsi_prefix.clone() })
    }

    pub(crate) async fn vector(&self, trace: &Trace, request: &Request) -> Result<Vector, Problem> {
        let imsi = request.imsi;
        let issued = self.issue(trace, request).await;
        trace.finish();
        let Issue { secrets, amf, old, new } = issued.map_err(|refusal| refusal.report(trace, imsi))?;
        if request.resync_info.is_some() {
            event!(INFO, trace, "SQN_RESYNC", "resynchronised", %imsi, sqn_old = %old, sqn_new = %new);
        }
        let rand = rand::random();
        let vector = Milenage::new(&secrets.k, &secrets.opc).authentication_vector(
            &Rand::new(&rand),
            &milenage::Sqn::new(&new.octets()),
            &Amf::new(&amf),
        );
        let latency_ms = trace.latency_ms();
        event!(INFO, trace, "CALC_OK", "made a vector", %imsi, method = "POST", path = super::PATH, latency_ms, http_status = 200);
        Ok(Vector {
            rand,
            autn: *vector.autn().as_octets(),
            xres: vector.xres().as_octets().into(),
            ck: *vector.ck().as_octets(),
            ik: *vector.ik().as_octets(),
        })
    }

    /// The gateway's question. It uses no SQN, since the challenge is the core's.
    pub(crate) async fn keys(&self, trace: &Trace, challenge: &Challenge) -> Result<Keys, KeyError> {
        let imsi = challenge.imsi;
        let record = match self.is_test(imsi) {
            true => Ok(Some(test_record(None))),
            false => {
                self.store.get(&subscriber::key(imsi)).await.inspect_err(|error| trace.store_failed(error))
            }
        };
        let keys = crate::key_source::from_record(challenge, record);
        trace.finish();
        match &keys {
            Ok(_) => {
                event!(INFO, trace, "KEYS_OK", "gave the gateway keys", %imsi, latency_ms = trace.latency_ms())
            }
            Err(reason) => event!(WARN, trace, "KEYS_REFUSED", "gave the gateway no keys", %imsi, %reason),
        }
        keys
    }

    fn is_test(&self, imsi: Imsi) -> bool {
        self.test_prefix.as_ref().is_some_and(|prefix| imsi.digits().starts_with(prefix))
    }

    /// Returns only once the new SQN is stored.
    async fn issue(&self, trace: &Trace, request: &Request) -> Result<Issue, Refusal> {
        let resync = request
            .resync_info
            .as_ref()
            .map(|resync| parse(resync).ok_or(Refusal::AutsFormat))
            .transpose()?;
        let (imsi, rules, test) = (request.imsi, self.rules, self.is_test(request.imsi));
        let advance = move |record: Option<Record>| {
            let record = if test { Some(test_record(record)) } else { record };
            advance(record, rules, resync)
        };
        let decide = move |record| {
            let issue = advance(record);
            Ok((issue.as_ref().ok().map(|issue| Record::default().with("sqn", issue.new.to_string())), issue))
        };
        let conflict =
            |attempt| event!(WARN, trace, "SQN_CONFLICT_RETRY", "another writer came first", %imsi, attempt);
        match self.store.modify(subscriber::key(imsi), Life::Lasting, conflict, decide).await {
            Err(error) if test && error != StoreError::Conflict => {
                trace.store_failed(&error);
                advance(None)
            }
            issue => issue?,
        }
    }
}

fn parse(resync: &Resync) -> Option<([u8; 16], [u8; 14])> {
    use hex::FromHex;
    Some((FromHex::from_hex(&resync.rand).ok()?, FromHex::from_hex(&resync.auts).ok()?))
}

fn advance(
    record: Option<Record>,
    rules: Rules,
    resync: Option<([u8; 16], [u8; 14])>,
) -> Result<Issue, Refusal> {
    let record = record.filter(subscriber::is_whole).ok_or(Refusal::UnknownImsi)?;
    let secrets = Secrets::of(&record)?;
    let verify = |(rand, auts)| {
        Milenage::new(&secrets.k, &secrets.opc).verify_auts(&Rand::new(&rand), &Auts::new(&auts))
    };
    let card = resync.map(verify).transpose().map_err(|_| Refusal::AutsMac)?;
    let old = Sqn::new(record.hex("sqn")?);
    let new = rules.next(old, card.map(|card| Sqn::new(*card.as_octets()))).map_err(Refusal::Sqn)?;
    Ok(Issue { secrets, amf: record.hex("amf")?, old, new })
}

/// Test set 1 of TS 35.208, with the stored SQN if there is one.
fn test_record(stored: Option<Record>) -> Record {
    let sqn = stored.and_then(|record| record.hex::<[u8; 6]>("sqn").ok());
    Record::default()
        .with("ki", "465b5ce8b199b49faa5f0a2ee238a6bc")
        .with("opc", "cd63cb71954a9f4e48a5994e37a02baf")
        .with("amf", "b9b9")
        .with("sqn", sqn.map_or_else(|| "ff9bb4d0b607".into(), hex::encode))
}

impl Refusal {
    fn report(self, trace: &Trace, imsi: Imsi) -> Problem {
        match self {
            Self::UnknownImsi => {
                event!(INFO, trace, "CALC_ERR", "no such subscriber", %imsi, http_status = 404, reason = "unknown IMSI");
                Problem::UNKNOWN_IMSI
            }
            Self::AutsFormat => {
                event!(WARN, trace, "SQN_RESYNC_FORMAT_ERR", "RAND or AUTS is malformed", %imsi);
                Problem::AUTS_FORMAT
            }
            Self::AutsMac => {
                event!(WARN, trace, "SQN_RESYNC_MAC_ERR", "the MAC in AUTS is wrong", %imsi);
                Problem::AUTS_MAC
            }
            Self::Sqn(SqnError::OutOfRange) => {
                event!(WARN, trace, "SQN_RESYNC_DELTA_ERR", "the card is behind or far ahead", %imsi);
                Problem::SQN_RANGE
            }
            Self::Sqn(SqnError::Overflow) => {
                event!(ERROR, trace, "SQN_OVERFLOW_ERR", "the SIM has no SQN left", %imsi);
                Problem::OVERFLOW
            }
            Self::Store(StoreError::Conflict) => {
                event!(WARN, trace, "SQN_CONFLICT_ERR", "other writers kept coming first", %imsi, retry_count = 3);
                Problem::CONFLICT
            }
            Self::Store(reason @ StoreError::Damaged(_)) => {
                event!(ERROR, trace, "CALC_ERR", "the subscriber's record is unusable", %imsi, http_status = 500, %reason);
                Problem::UNEXPECTED
            }
            Self::Store(error) => {
                trace.store_failed(&error);
                Problem::STORE
            }
        }
    }
}
