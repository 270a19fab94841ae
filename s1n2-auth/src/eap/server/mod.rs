//! The state machine. Each step takes one response, and gives the next request or a verdict.

mod challenge;
mod conclusion;
mod failure;
mod identification;
mod reauthentication;
mod rig;
#[cfg(test)]
mod tests;

use std::net::IpAddr;
use std::sync::Arc;

use anyhow::Context;
use failure::Failure;
use jiff::tz::TimeZone;
pub(crate) use rig::Rig;

use super::Method;
use super::exchange::{Exchange, Peer, Stage};
use super::exchanges::Exchanges;
use super::message::{self, At, Attributes, Response, Subtype};
use crate::config::RadiusConfig;
use crate::id::Id;
use crate::log::Trace;
use crate::policy::{Grant, Place};
use crate::store::Store;
use crate::vector;

pub(crate) struct Server {
    config: RadiusConfig,
    store: Store,
    vectors: vector::Source,
    exchanges: Arc<Exchanges>,
    zone: TimeZone,
}

/// One request of the access point.
pub(crate) struct Turn<'a> {
    pub(crate) id: Id,
    pub(crate) state: State,
    pub(crate) src_ip: IpAddr,
    pub(crate) eap: &'a [u8],
    pub(crate) place: Place<'a>,
    pub(crate) trace: &'a Trace,
}

/// Whether a request goes on with an exchange, or starts one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum State {
    Given,
    Absent,
}

pub(crate) enum Outcome {
    Request(Vec<u8>),
    Success { eap: [u8; 4], msk: [u8; 64], session: Id, grant: Grant },
    Failure([u8; 4]),
    Discard,
}

/// What a step decides.
enum Next {
    Ask { request: Vec<u8>, id_msgs: Vec<u8>, stage: Stage },
    Accept(Peer, Grant),
    Discard,
}

/// All that a step works with.
struct Step<'a> {
    server: &'a Server,
    turn: &'a Turn<'a>,
    id_msgs: Vec<u8>,
}

impl Server {
    pub(crate) fn new(config: &RadiusConfig, store: Store, vectors: vector::Source) -> anyhow::Result<Self> {
        let zone = match std::env::var_os("TZ") {
            Some(_) => TimeZone::try_system().context("TZ")?,
            None => TimeZone::try_system().unwrap_or(TimeZone::UTC),
        };
        Ok(Self { config: config.clone(), exchanges: Arc::new(Exchanges::new(&store)), store, vectors, zone })
    }

    /// Must be running for silent peers to be forgotten.
    pub(crate) fn expire(&self) -> impl Future<Output = ()> + use<> {
        self.exchanges.clone().expire()
    }

    pub(crate) async fn answer(&self, turn: &Turn<'_>) -> Outcome {
        let failure = match self.advance(turn).await {
            Ok(outcome) => return outcome,
            Err(failure) => failure,
        };
        failure.log(turn);
        // What is not found may be another client's, which this one must not be able to end.
        if turn.state == State::Given && !matches!(failure, Failure::ContextNotFound) {
            // If the store is down, the exchange expires by itself.
            let _ = Box::pin(self.exchanges.end(turn.id)).await;
        }
        Outcome::Failure(message::failure(turn.identifier()))
    }

    async fn advance(&self, turn: &Turn<'_>) -> Result<Outcome, Failure> {
        let next = match turn.state {
            State::Absent if self.exchanges.is_full() => return Err(Failure::Overloaded),
            State::Absent if turn.eap.is_empty() => Next::Ask {
                request: message::identity_request(rand::random()),
                id_msgs: Vec::new(),
                stage: Stage::New(None),
            },
            State::Absent | State::Given => self.step(turn, self.find(turn).await?.as_deref()).await?,
        };
        match next {
            Next::Ask { request, id_msgs, stage } => {
                let exchange = Exchange { nas: Some(turn.src_ip), eap_id: Some(request[1]), id_msgs, stage };
                match turn.state {
                    State::Absent => self.exchanges.begin(turn.id, exchange).await?,
                    State::Given if self.exchanges.advance(turn.id, exchange).await? => {}
                    State::Given => return Err(Failure::ContextNotFound),
                }
                Ok(Outcome::Request(request))
            }
            Next::Accept(peer, grant) => self.accept(turn, peer, grant).await,
            Next::Discard => Ok(Outcome::Discard),
        }
    }

    async fn find(&self, turn: &Turn<'_>) -> Result<Option<Arc<Exchange>>, Failure> {
        if turn.state == State::Absent {
            return Ok(None);
        }
        let exchange = self.exchanges.get(turn.id).await?;
        exchange
            .filter(|exchange| exchange.nas.is_none_or(|nas| nas == turn.src_ip))
            .map(Some)
            .ok_or(Failure::ContextNotFound)
    }

    /// Checks the header, the Identifier, the type, the subtype and the attributes, in this order.
    async fn step(&self, turn: &Turn<'_>, exchange: Option<&Exchange>) -> Result<Next, Failure> {
        let response = Response::parse(turn.eap)?;
        if exchange.and_then(|exchange| exchange.eap_id).is_some_and(|id| id != response.identifier()) {
            return Ok(Next::Discard);
        }
        let stage = exchange.map_or(&Stage::New(None), |exchange| &exchange.stage);
        let mut step = Step {
            server: self,
            turn,
            id_msgs: exchange.map(|open| open.id_msgs.clone()).unwrap_or_default(),
        };
        let unexpected = |received: String| Failure::InvalidState { stage: stage.name(), received };
        let method = match response.eap_type() {
            message::TYPE_IDENTITY if stage.peer().is_some() => return Err(unexpected("Identity".into())),
            message::TYPE_IDENTITY => {
                // The peer has started over, and so forgotten any AKA-Identity round.
                step.id_msgs.clear();
                return step.identified(stage, response.data()).await;
            }
            message::TYPE_NAK => return step.refused_method(stage, response.data()),
            other => Method::of(other).ok_or(Failure::UnsupportedType(other))?,
        };
        if stage.method().is_some_and(|ours| ours != method) {
            return Err(unexpected(format!("type {}", method as u8)));
        }
        let subtype = response.subtype()?;
        let subtype = Subtype::of(subtype).ok_or(Failure::UnknownSubtype(subtype))?;
        let attributes = response.attributes()?;
        subtype.mandatory().iter().try_for_each(|kind| attributes.require(*kind).map(drop))?;
        match (stage, subtype) {
            (Stage::New(_) | Stage::WaitingIdentity(_), Subtype::Identity) => {
                if !step.id_msgs.is_empty() {
                    step.id_msgs.extend_from_slice(response.octets());
                }
                let identity = attributes.require(At::IDENTITY)?;
                Box::pin(step.identified(stage, &identity.rest[..identity.head.into()])).await
            }
            (Stage::ChallengeSent(peer, challenge), Subtype::Challenge) => {
                step.challenge_answered(peer, challenge, &attributes).await
            }
            (Stage::ChallengeSent(peer, challenge), Subtype::SynchronizationFailure) => {
                Box::pin(step.resynchronise(peer, challenge, &attributes)).await
            }
            (Stage::ChallengeSent(peer, _), Subtype::AuthenticationReject) => {
                Err(Failure::PeerRejected(peer.imsi))
            }
            (Stage::ReauthInProgress(peer, nonce), Subtype::Reauthentication) => {
                Box::pin(step.reauthentication_answered(peer, nonce, &attributes)).await
            }
            (Stage::NotificationSent(peer, grant), Subtype::Notification) => {
                conclusion::notification_answered(peer, grant.as_ref(), &attributes)
            }
            (_, Subtype::ClientError) if stage.method().is_some() => {
                let code = attributes.require(At::CLIENT_ERROR_CODE)?.head;
                Err(Failure::ClientError { imsi: stage.peer().map(|peer| peer.imsi), code })
            }
            _ => Err(unexpected(format!("{subtype:?}"))),
        }
    }
}

impl Turn<'_> {
    /// That of the response, or 0 if it has none.
    fn identifier(&self) -> u8 {
        self.eap.get(1).copied().unwrap_or_default()
    }
}

impl Step<'_> {
    fn request(&self, method: Method, subtype: Subtype) -> message::Builder {
        message::Builder::request(method, self.turn.identifier().wrapping_add(1), subtype)
    }

    fn ask(self, request: Vec<u8>, stage: Stage) -> Next {
        Next::Ask { request, id_msgs: self.id_msgs, stage }
    }

    /// The attributes that a challenge and a re-authentication have after their own.
    fn put_common(&self, request: &mut message::Builder, peer: &Peer, mut encrypted: message::Builder) {
        for (kind, name) in
            [(At::NEXT_PSEUDONYM, &peer.next_pseudonym), (At::NEXT_REAUTH_ID, &peer.next_reauth_id)]
        {
            if let Some(name) = name {
                encrypted.put_text(kind, name);
            }
        }
        request.put_encrypted(&peer.keys, encrypted);
        request.put(At::CHECKCODE, 0, &super::keys::checkcode(peer.keys.method, &self.id_msgs));
        if self.server.config.result_indications {
            request.put(At::RESULT_IND, 0, &[]);
        }
    }

    /// Checks AT_MAC, over the packet and `extra`, and AT_CHECKCODE if the peer sent one.
    fn verify(&self, peer: &Peer, attributes: &Attributes, extra: &[u8]) -> Result<(), Failure> {
        let same_rounds =
            |theirs: message::Value| theirs.rest == super::keys::checkcode(peer.keys.method, &self.id_msgs);
        let authentic =
            attributes.is_signed(&peer.keys, extra) && attributes.get(At::CHECKCODE).is_none_or(same_rounds);
        if authentic { Ok(()) } else { Err(Failure::MacInvalid(peer.imsi)) }
    }
}
