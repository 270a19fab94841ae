//! Wi-Fi sessions: made by an Access-Accept, and kept up by accounting.

use std::net::IpAddr;
use std::time::Duration;

use s1n2_keys::Imsi;
use serde_json::Value;

use crate::id::Id;
use crate::log::Trace;
use crate::store::{Life, Record, Store, StoreError, Table};

pub(crate) const LIFE: Duration = Duration::from_secs(86_400);

/// The columns of a row of [`list`].
pub const COLUMNS: [&str; 8] =
    ["id", "imsi", "nas_ip", "start_time", "client_ip", "acct_id", "input_octets", "output_octets"];

pub(crate) async fn create(store: &Store, trace: &Trace, imsi: Imsi, nas: IpAddr) -> Result<Id, StoreError> {
    let id = Id::next_in_order();
    let record = Record::default()
        .with("imsi", imsi.digits())
        .with("nas_ip", nas.to_string())
        .with("start_time", crate::unix_time().to_string())
        .with("client_ip", "")
        .with("acct_id", "")
        .with("input_octets", "0")
        .with("output_octets", "0");
    store.put(Table::SESSION.key(id), record, Life::For(LIFE)).await?;
    if let Err(error) =
        store.index(|| (Table::SESSIONS_OF_USER.key(imsi.digits()), id.to_string()), true).await
    {
        trace.store_failed(&error);
    }
    Ok(id)
}

/// Returns the session as it was, or nothing if there is none.
pub(crate) async fn update(store: &Store, id: Id, changes: Record) -> Result<Option<Record>, StoreError> {
    store.amend(Table::SESSION.key(id), changes, Life::For(LIFE)).await
}

/// Returns the session as it was, or nothing if there is none.
pub(crate) async fn end(store: &Store, id: Id) -> Result<Option<Record>, StoreError> {
    let Some(session) = store.get(&Table::SESSION.key(id)).await? else { return Ok(None) };
    store.delete(Table::SESSION.key(id)).await?;
    store.index(|| (Table::SESSIONS_OF_USER.key(session.text("imsi")), id.to_string()), false).await?;
    Ok(Some(session))
}

/// Visits every session, or those of one SIM, as a row of [`COLUMNS`].
pub async fn list(
    store: &Store,
    imsi: Option<Imsi>,
    mut visit: impl FnMut(Vec<Value>) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let digits = imsi.map(Imsi::digits);
    if let Some(set) = digits.as_ref().map(|digits| Table::SESSIONS_OF_USER.key(digits))
        && let Some(mut ids) = store.indexed(&set).await?
    {
        ids.sort_unstable();
        for id in ids {
            match store.get(&Table::SESSION.key(&id)).await? {
                Some(session) => visit(row(&id, &session))?,
                None => store.index(|| (set.clone(), id.clone()), false).await?,
            }
        }
        return Ok(());
    }
    let wanted = |session: &Record| digits.as_ref().is_none_or(|digits| digits == session.text("imsi"));
    store
        .scan(Table::SESSION, |id, session| if wanted(&session) { visit(row(id, &session)) } else { Ok(()) })
        .await
}

fn row(id: &str, session: &Record) -> Vec<Value> {
    let cell = |column| match column {
        "id" => id.into(),
        "start_time" => {
            let time =
                session.parse(column).ok().and_then(|second| jiff::Timestamp::from_second(second).ok());
            time.map(|time| time.to_string()).unwrap_or_default().into()
        }
        "input_octets" | "output_octets" => session.parse(column).unwrap_or(0_u64).into(),
        _ => session.text(column).into(),
    };
    COLUMNS.map(cell).into()
}
