//! After the peer has proved itself: the policy, the result indication (RFC 4187 6.2), the session.

use super::{Failure, Next, Outcome, Server, Step, Turn, reauthentication};
use crate::eap::exchange::{Peer, Stage};
use crate::eap::message::{self, At, Attributes, Builder, Subtype};
use crate::log::event;
use crate::policy::{self, Grant};
use crate::store::{StoreError, Table};
use crate::{alias, session};

const NOTIFY_SUCCESS: u16 = 32_768;
const NOTIFY_DENIED: u16 = 1026;

impl Step<'_> {
    pub(super) async fn authenticated(
        self,
        peer: &Peer,
        attributes: &Attributes<'_>,
    ) -> Result<Next, Failure> {
        let server = self.server;
        let policy = server.store.get(&Table::POLICY.key(peer.imsi.digits())).await?;
        let minute = || {
            let now = server.zone.to_datetime(jiff::Timestamp::now());
            now.hour() as u16 * 60 + now.minute() as u16
        };
        let verdict = policy::decide(policy.as_ref(), &self.turn.place, minute);
        let verdict = verdict.map_err(|refusal| Failure::Policy(peer.imsi, refusal));
        if !server.config.result_indications || attributes.get(At::RESULT_IND).is_none() {
            return Ok(Next::Accept(peer.clone(), verdict?));
        }
        let grant = verdict.inspect_err(|failure| failure.log(self.turn)).ok();
        let mut encrypted = Builder::default();
        if peer.counter > 0 {
            encrypted.put(At::COUNTER, peer.counter, &[]);
        }
        let request = self
            .request(peer.keys.method, Subtype::Notification)
            .put(At::NOTIFICATION, if grant.is_some() { NOTIFY_SUCCESS } else { NOTIFY_DENIED }, &[])
            .put_encrypted(&peer.keys, encrypted)
            .sign(&peer.keys);
        Ok(self.ask(request, Stage::NotificationSent(peer.clone(), grant)))
    }
}

pub(super) fn notification_answered(
    peer: &Peer,
    grant: Option<&Grant>,
    attributes: &Attributes,
) -> Result<Next, Failure> {
    let grant = grant.ok_or(Failure::AlreadyLogged)?;
    if !attributes.is_signed(&peer.keys, &[]) {
        return Err(Failure::MacInvalid(peer.imsi));
    }
    if peer.counter > 0 {
        reauthentication::counter_of(peer, attributes)?;
    }
    Ok(Next::Accept(peer.clone(), grant.clone()))
}

impl Server {
    pub(super) async fn accept(&self, turn: &Turn<'_>, peer: Peer, grant: Grant) -> Result<Outcome, Failure> {
        let (trace, src_ip, imsi) = (turn.trace, turn.src_ip, peer.imsi);
        // Of two copies of the response, even at two instances, only one gets past this.
        if !self.exchanges.end(turn.id).await? {
            return Err(Failure::ContextNotFound);
        }
        if peer.next_pseudonym.is_some() || peer.next_reauth_id.is_some() {
            Box::pin(self.keep_aliases(&peer)).await?;
        }
        let session = session::create(&self.store, trace, imsi, src_ip).await?;
        event!(INFO, trace, "AUTH_OK", "accepted", %src_ip, %imsi, session_uuid = %session, latency_ms = trace.latency_ms());
        Ok(Outcome::Success { eap: message::success(turn.identifier()), msk: peer.keys.msk, session, grant })
    }

    async fn keep_aliases(&self, peer: &Peer) -> Result<(), StoreError> {
        if let Some(name) = &peer.next_pseudonym {
            alias::put_pseudonym(&self.store, peer.imsi, name).await?;
        }
        if let Some(id) = &peer.next_reauth_id {
            alias::put_reauthentication(&self.store, peer.imsi, id, peer.reauthentication_record()).await?;
        }
        Ok(())
    }
}
