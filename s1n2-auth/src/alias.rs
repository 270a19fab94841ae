//! The names that stand in for an IMSI on the air: pseudonyms and re-authentication identities.

use std::collections::HashSet;
use std::time::Duration;

use s1n2_keys::Imsi;

use crate::store::{Key, Life, Record, Store, StoreError, Table};

const PSEUDONYM_LIFE: Duration = Duration::from_secs(30 * 86_400);
const REAUTHENTICATION_LIFE: Duration = Duration::from_secs(86_400);
/// The peer may have missed the success that made the newest one valid (RFC 4187 4.1.1.7).
const KEPT: usize = 2;

#[derive(Clone, Copy)]
enum Alias {
    Pseudonym,
    Reauthentication,
}

impl Alias {
    /// Its field in a subscriber's list of aliases.
    fn field(self) -> &'static str {
        match self {
            Self::Pseudonym => "pseudonyms",
            Self::Reauthentication => "reauth_ids",
        }
    }

    fn key(self, name: &str) -> Key {
        match self {
            Self::Pseudonym => Table::PSEUDONYM.key(name),
            Self::Reauthentication => Table::REAUTHENTICATION.key(name),
        }
    }

    fn listed(self, list: &Record) -> Vec<String> {
        serde_json::from_str(list.text(self.field())).unwrap_or_default()
    }

    /// Adds a name to the subscriber's list, and deletes the one that this pushes out.
    async fn list(self, store: &Store, imsi: Imsi, name: &str) -> Result<(), StoreError> {
        let name = name.to_owned();
        let decide = move |list: Option<Record>| {
            let mut names = self.listed(&list.unwrap_or_default());
            names.insert(0, name.clone());
            let old = names.split_off(KEPT.min(names.len()));
            Ok((Some(Record::default().with(self.field(), serde_json::json!(names).to_string())), old))
        };
        for old in store.modify(list_key(imsi), Life::For(PSEUDONYM_LIFE), |_| (), decide).await? {
            store.delete(self.key(&old)).await?;
        }
        Ok(())
    }
}

fn list_key(imsi: Imsi) -> Key {
    Table::ALIASES_OF_USER.key(imsi.digits())
}

pub(crate) async fn put_pseudonym(store: &Store, imsi: Imsi, name: &str) -> Result<(), StoreError> {
    Alias::Pseudonym.list(store, imsi, name).await?;
    store.put_text(Alias::Pseudonym.key(name), imsi.digits(), PSEUDONYM_LIFE).await
}

pub(crate) async fn pseudonym(store: &Store, name: &str) -> Result<Option<Imsi>, StoreError> {
    Ok(store.get_text(&Alias::Pseudonym.key(name)).await?.and_then(|digits| digits.parse().ok()))
}

pub(crate) async fn put_reauthentication(
    store: &Store,
    imsi: Imsi,
    id: &str,
    record: Record,
) -> Result<(), StoreError> {
    Alias::Reauthentication.list(store, imsi, id).await?;
    store.put(Alias::Reauthentication.key(id), record, Life::For(REAUTHENTICATION_LIFE)).await
}

/// Gives a record to one caller only, once.
pub(crate) async fn take_reauthentication(store: &Store, id: &str) -> Result<Option<Record>, StoreError> {
    let key = Alias::Reauthentication.key(id);
    let Some(record) = store.get(&key).await? else { return Ok(None) };
    Ok(store.delete(key).await?.then_some(record))
}

/// The subscribers that have any alias.
pub(crate) async fn holders(store: &Store) -> anyhow::Result<HashSet<Imsi>> {
    let mut holders = HashSet::new();
    let visit = |imsi: &str, _| {
        holders.extend(imsi.parse::<Imsi>());
        Ok(())
    };
    store.scan(Table::ALIASES_OF_USER, visit).await?;
    Ok(holders)
}

pub(crate) async fn forget_all(store: &Store, imsi: Imsi) -> Result<(), StoreError> {
    let Some(list) = store.get(&list_key(imsi)).await? else { return Ok(()) };
    for alias in [Alias::Pseudonym, Alias::Reauthentication] {
        for name in alias.listed(&list) {
            store.delete(alias.key(&name)).await?;
        }
    }
    store.delete(list_key(imsi)).await.map(drop)
}
