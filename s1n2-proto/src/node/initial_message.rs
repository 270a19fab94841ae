//! Initial UE Message (TS 36.413 8.6.2.1): whose is this new connection?
//!
//! It joins a registered phone only if its MAC is right under that phone's key. Anything else, every
//! attach included, gets a context of its own, so that a stranger changes nothing by naming a phone.

use crate::ids::{EnbUeId, MmeUeId, PhoneKey};
use crate::phone::{NewAttach, Origin};
use crate::shared::fingerprint;
use crate::wire::eps::Envelope;
use crate::wire::eps::parse::{self, FromPhone, Identity};
use crate::wire::s1ap::Named;
use crate::wire::s1ap::parse::Initial;
use crate::{EnbId, Gateway};

impl Gateway {
    pub(super) fn initial_message(&mut self, enb: EnbId, initial: Initial<'_>) {
        let Initial { id, plmn, location, reason, s_tmsi, .. } = initial;
        let nas: &[u8] = &initial.nas.0;
        let origin = Origin { enb, id, ours: None, plmn, location, reason, opening: fingerprint(nas) };
        let current = self
            .find_s1(enb, Named { mme: None, enb: Some(id) })
            .and_then(|(_, key)| self.phones.get(key)?.s1.as_ref());
        if current.is_some_and(|s1| s1.opening == origin.opening) {
            return;
        }
        self.displace(enb, id, None);

        let envelope = Envelope::new(nas).unwrap_or(Envelope::Plain(nas));
        let claim = parse::read(envelope.unverified(), &self.shared.config).ok();
        let by_rrc = s_tmsi
            .filter(|&(code, _)| code == self.shared.config.mme_code)
            .map(|(_, tmsi)| Identity::Ours(tmsi));
        let identity = match &claim {
            Some(FromPhone::Attach(request)) => Some(request.identity),
            Some(FromPhone::Update(request)) => Some(request.identity),
            Some(FromPhone::Detach(request)) => Some(request.identity),
            Some(FromPhone::Service(request)) => request.tmsi.map(Identity::Ours),
            _ => by_rrc,
        };
        let named = identity.and_then(|identity| self.find_phone(identity));

        if let Some(FromPhone::Attach(mut request)) = claim {
            // A GUTI under a right MAC spares the phone from saying its IMSI in the clear.
            if let Some(imsi) = named.and_then(|key| self.phones.get(key)?.vouches_for(envelope)) {
                request.identity = Identity::Imsi(imsi);
            }
            self.shared.out.received_nas(nas, envelope.unverified());
            return self.start_attach(NewAttach { origin, request, security: None });
        }
        if named.and_then(|key| self.with_phone(key, |call| call.resume(origin, envelope, nas))) != Some(true)
        {
            let crowded = self.phones.len() >= self.shared.config.max_phones as usize;
            self.with_new_phone(|call| call.stranger(origin, envelope, crowded));
        }
    }

    /// Starts an attach in a new context, on a new connection or on one that another context gave up.
    pub(super) fn start_attach(&mut self, attach: NewAttach) {
        let known = attach.security.is_some() || self.find_phone(attach.request.identity).is_some();
        let admission = self.admit_attach(attach.origin.enb, known);
        self.with_new_phone(|call| call.attach_request(attach, admission));
    }

    fn find_phone(&self, identity: Identity) -> Option<PhoneKey> {
        match identity {
            Identity::Imsi(imsi) => self.shared.index.imsi.get(&imsi).copied(),
            Identity::Ours(tmsi) => self.shared.index.tmsi.get(&tmsi).copied(),
            Identity::Foreign | Identity::Imei => None,
        }
    }

    /// An eNB that gives a name to a new connection has let go of the one that had it.
    pub(super) fn displace(&mut self, enb: EnbId, id: EnbUeId, unless: Option<MmeUeId>) {
        let named = Named { mme: None, enb: Some(id) };
        if self.find_s1(enb, named).is_some_and(|(ours, _)| Some(ours) != unless) {
            self.drop_s1_connections(enb, Some(&[named]));
        }
    }
}
