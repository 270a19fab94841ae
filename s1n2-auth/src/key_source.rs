//! Where the gateway gets its keys.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use s1n2_keys::{Challenge, Imsi, KeyError, Keys};

use crate::config::SubscribersConfig;
use crate::http::client::Client;
use crate::http::key_route::{self, KeyRequest};
use crate::id::Id;
use crate::problem::Problem;
use crate::store::{Record, Store, StoreError};
use crate::subscriber::{self, Secrets};

/// Answers the gateway's challenges from the store, a file or the key service. Clones share it.
#[derive(Clone)]
pub struct KeySource(Arc<Source>);

enum Source {
    Store(Store),
    File(PathBuf, HashMap<Imsi, Secrets>),
    Service(Box<Client>),
}

impl KeySource {
    /// Opens the source that `config` names. A server is connected to when it is first asked.
    pub fn open(config: &SubscribersConfig, folder: &Path) -> anyhow::Result<Self> {
        let source = match (&config.service, &config.file) {
            (Some(service), _) => {
                Source::Service(Box::new(Client::new(service, folder).context("[subscribers.service]")?))
            }
            (None, Some(file)) => {
                let path = folder.join(file);
                let secrets = crate::provision::read_secrets(&path)?;
                Source::File(path, secrets)
            }
            (None, None) => Source::Store(Store::open(config, folder)?),
        };
        Ok(Self(Arc::new(source)))
    }

    /// The answer of a source on this host, which takes microseconds; else use [`Self::answer`].
    pub fn answer_now(&self, challenge: &Challenge) -> Option<Result<Keys, KeyError>> {
        match &*self.0 {
            Source::Store(store) => {
                Some(from_record(challenge, store.get_now(&subscriber::key(challenge.imsi))?))
            }
            Source::File(_, secrets) => Some(from_secrets(challenge, secrets.get(&challenge.imsi))),
            Source::Service(_) => None,
        }
    }

    /// The answer of any source. It gives up by itself, and holds up no other call.
    pub async fn answer(&self, challenge: &Challenge) -> Result<Keys, KeyError> {
        match &*self.0 {
            Source::Store(store) => from_record(challenge, store.get(&subscriber::key(challenge.imsi)).await),
            Source::File(_, secrets) => from_secrets(challenge, secrets.get(&challenge.imsi)),
            Source::Service(client) => {
                let json = serde_json::to_vec(&KeyRequest::new(challenge)).unwrap_or_default();
                let answer = client.post(key_route::PATH, Id::random().text().as_str(), json).await;
                key_route::outcome(&client.url, &answer.map_err(KeyError::Unavailable)?)
            }
        }
    }

    /// Says what the source is, or why it cannot be used.
    pub async fn check(&self) -> anyhow::Result<String> {
        match &*self.0 {
            Source::Store(store) => {
                store.check().await.with_context(|| store.to_string())?;
                Ok(store.to_string())
            }
            Source::File(path, secrets) => Ok(format!("{} subscribers in {}", secrets.len(), path.display())),
            Source::Service(client) => {
                // An empty request is refused as such only after TLS and the token have passed.
                let answer = client.post(key_route::PATH, Id::random().text().as_str(), b"{}".into()).await;
                let answer = answer.map_err(anyhow::Error::msg)?;
                match Problem::of(&answer) {
                    Some(problem) if problem == Problem::BODY => {
                        Ok(format!("the key service at {}", client.url))
                    }
                    Some(problem) => anyhow::bail!("{}: {problem}", client.url),
                    None => anyhow::bail!("{} is no key service (status {})", client.url, answer.status),
                }
            }
        }
    }
}

pub(crate) fn from_record(
    challenge: &Challenge,
    record: Result<Option<Record>, StoreError>,
) -> Result<Keys, KeyError> {
    let record = record.map(|record| record.filter(subscriber::is_whole));
    let secrets = record.and_then(|record| record.as_ref().map(Secrets::of).transpose());
    from_secrets(
        challenge,
        secrets.map_err(|error| KeyError::Unavailable(format!("the store: {error}")))?.as_ref(),
    )
}

fn from_secrets(challenge: &Challenge, secrets: Option<&Secrets>) -> Result<Keys, KeyError> {
    let Secrets { k, opc } = secrets.ok_or(KeyError::UnknownImsi)?;
    challenge.answer(k, opc)
}
