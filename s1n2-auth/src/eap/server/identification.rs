//! Finding out who the peer claims to be (RFC 4187 4.1).

use super::{Failure, Next, Step};
use crate::alias;
use crate::eap::Method;
use crate::eap::exchange::{Peer, Stage};
use crate::eap::identity::Identity;
use crate::eap::message::{At, Subtype, TYPE_NAK};
use crate::log::event;

const EAP_SIM: u8 = 18;

impl Step<'_> {
    pub(super) async fn identified(self, stage: &Stage, identity: &[u8]) -> Result<Next, Failure> {
        let (config, store) = (&self.server.config, &self.server.store);
        // The first identity picks the method.
        let method = |named| stage.method().unwrap_or(named);
        match (Identity::of(identity), stage) {
            (Identity::Permanent(named, imsi), _) => {
                self.challenge(method(named), imsi, identity, None).await
            }
            (Identity::Pseudonym(named, user), Stage::New(_)) => {
                let imsi = match str::from_utf8(user) {
                    Ok(name) if config.pseudonyms => Box::pin(alias::pseudonym(store, name)).await?,
                    _ => None,
                };
                match imsi {
                    Some(imsi) => Box::pin(self.challenge(method(named), imsi, identity, None)).await,
                    None => Ok(self.fall_back(method(named), "pseudonym")),
                }
            }
            (Identity::Reauthentication(named), Stage::New(_)) => {
                let record = match str::from_utf8(identity) {
                    Ok(id) if config.fast_reauthentication => {
                        Box::pin(alias::take_reauthentication(store, id)).await?
                    }
                    _ => None,
                };
                match record.as_ref().map(Peer::of).transpose()? {
                    Some(peer) if peer.keys.method == method(named) => {
                        Ok(self.reauthenticate(peer, identity))
                    }
                    _ => Ok(self.fall_back(method(named), "reauth")),
                }
            }
            (Identity::Anonymous, Stage::New(None)) if config.anonymous_identity => {
                Ok(self.ask_for_any_identity(Method::AkaPrime))
            }
            (Identity::EapSim, _) => Err(Failure::UnsupportedType(EAP_SIM)),
            _ => Err(Failure::IdentityInvalid(crate::log::masked(identity))),
        }
    }

    /// A Nak. Only an anonymous peer, whose method we had to guess, gets a second offer.
    pub(super) fn refused_method(mut self, stage: &Stage, wanted: &[u8]) -> Result<Next, Failure> {
        if matches!(stage, Stage::New(Some(Method::AkaPrime))) && wanted.contains(&(Method::Aka as u8)) {
            self.id_msgs.clear();
            return Ok(self.ask_for_any_identity(Method::Aka));
        }
        Err(Failure::UnsupportedType(TYPE_NAK))
    }

    fn ask_for_any_identity(self, method: Method) -> Next {
        self.ask_for_identity(method, At::ANY_ID_REQ, Stage::New(Some(method)))
    }

    fn fall_back(self, method: Method, identity_type: &str) -> Next {
        let (trace, src_ip) = (self.turn.trace, self.turn.src_ip);
        event!(INFO, trace, "EAP_PSEUDONYM_FALLBACK", "asking for the permanent identity", %src_ip, identity_type);
        self.ask_for_identity(method, At::PERMANENT_ID_REQ, Stage::WaitingIdentity(method))
    }

    fn ask_for_identity(mut self, method: Method, which: At, stage: Stage) -> Next {
        let request = self.request(method, Subtype::Identity).put(which, 0, &[]).finish();
        self.id_msgs.extend_from_slice(&request);
        self.ask(request, stage)
    }
}
