//! Takes each message of a phone's S1 connection to its procedure, once its protection is checked.

use super::questions::Question;
use super::{Call, Emm, NewAttach, Origin, Role, S1};
use crate::EnbId;
use crate::ids::{EnbUeId, MmeUeId, S1Ids};
use crate::security::Header;
use crate::wire::eps::Envelope;
use crate::wire::eps::parse::{self, FromPhone, Identity, ServiceRequest};
use crate::wire::s1ap::parse::Connected;
use crate::wire::{causes, names};

/// A message whose MAC was right.
struct Verified {
    count: u32,
    plain: Vec<u8>,
    ciphered: bool,
}

impl Call<'_> {
    pub(crate) fn receive_s1ap(
        &mut self,
        enb: EnbId,
        id: MmeUeId,
        theirs: Option<EnbUeId>,
        message: Connected<'_>,
    ) -> Option<NewAttach> {
        let mut restart = None;
        match (self.phone.role(enb, id, theirs)?, message) {
            (Role::Serving, Connected::Nas(nas, location)) => {
                self.phone.location = location.unwrap_or(self.phone.location);
                restart = self.receive_nas(&nas.0);
            }
            (Role::Serving | Role::Former(_), Connected::NasNotDelivered(nas)) => self.not_delivered(&nas.0),
            (Role::Serving, Connected::ContextSetUp(outcome)) => self.context_set_up(outcome),
            (Role::Serving, Connected::ContextNotSetUp(cause)) => self.context_not_set_up(cause),
            (Role::Serving, Connected::ContextModified) => self.context_modified(None),
            (Role::Serving, Connected::ContextNotModified(cause)) => self.context_modified(Some(cause)),
            (Role::Serving, Connected::ReleaseRequest(cause)) => self.release(cause),
            (Role::Serving, Connected::RadioCapability(octets)) => {
                self.phone.equipment.radio = Some(octets.0.as_slice().into())
            }
            (Role::Serving, Connected::BearersSetUp(outcome)) => self.bearers_set_up(outcome),
            (Role::Serving, Connected::BearersNotModified(failed)) => self.bearers_not_modified(failed),
            (Role::Serving, Connected::BearersLost(lost)) => self.bearers_lost(lost),
            (Role::Serving, Connected::BearersMoved(moved)) => self.bearers_moved(moved),
            (Role::Serving, Connected::HandoverRequired(required)) => self.handover_required(required),
            (Role::Serving, Connected::HandoverCancel(cause)) => self.handover_cancel(cause),
            (role @ (Role::Serving | Role::Former(_)), Connected::HandoverStatus(status)) => {
                self.handover_status(role, status)
            }
            (Role::Target, Connected::HandoverAdmitted(admitted)) => self.handover_admitted(admitted),
            (Role::Target, Connected::HandoverRefused(cause)) => self.handover_refused(cause, None),
            (Role::Target, Connected::ReleaseRequest(cause)) => {
                self.handover_refused(cause.clone(), Some(cause))
            }
            (Role::Target, Connected::HandoverNotify(location)) => self.handover_notify(location),
            // A repeat, an answer that changes nothing, or the last words of a cell that the phone has left.
            _ => {}
        }
        self.gw.out.received_for(self.phone.about());
        restart
    }

    /// Gives the phone this connection. One that it still had is a leftover of a lost radio link.
    pub(super) fn connect(&mut self, origin: Origin) {
        self.close_s1(Some(causes::NORMAL_RELEASE));
        let mme = origin.ours.unwrap_or_else(|| self.gw.open_s1(self.key));
        self.gw.index.s1.insert(mme, self.key);
        self.gw.bind_s1(origin.enb, origin.id, mme);
        (self.phone.location, self.phone.last_enb, self.phone.expires) =
            (origin.location, Some(origin.enb), None);
        self.phone.s1 = Some(S1 {
            enb: origin.enb,
            ids: S1Ids { mme, enb: origin.id },
            opening: origin.opening,
            reason: origin.reason,
            secure: false,
            last_key: None,
            kenb_count: 0,
            wants_bearers: false,
            requested: None,
            asked_core: 0,
            stalled: None,
            reactivating: false,
            access: None,
            hold: None,
            handover: None,
            news: None,
            ending: None,
        });
    }

    /// Takes a new connection if its first message is this phone's own, and says whether it did.
    pub(crate) fn resume(&mut self, origin: Origin, envelope: Envelope<'_>, wire: &[u8]) -> bool {
        if !matches!(self.phone.emm, Emm::Registered | Emm::Detaching(_)) {
            return false;
        }
        let Some(verified) = self.verify(envelope) else { return false };
        self.connect(origin);
        // Whatever the message is, bearers may follow on this connection, and their key must be a new one.
        self.phone.s1.iter_mut().for_each(|s1| s1.kenb_count = verified.count);
        self.gw.out.received_for(self.phone.about());
        self.receive_verified(wire, verified);
        true
    }

    /// Answers the first message of a connection that no context vouches for.
    pub(crate) fn stranger(&mut self, origin: Origin, envelope: Envelope<'_>, crowded: bool) {
        self.connect(origin);
        self.gw.out.received_for(self.phone.about());
        self.receive_unverified(envelope);
        if crowded {
            self.close_s1(Some(causes::NORMAL_RELEASE));
        }
    }

    fn receive_nas(&mut self, wire: &[u8]) -> Option<NewAttach> {
        let envelope = Envelope::new(wire).unwrap_or(Envelope::Plain(wire));
        self.recall_key(envelope);
        if let Some(verified) = self.verify(envelope) {
            return self.receive_verified(wire, verified);
        }
        if self.phone.s1.as_ref()?.secure {
            self.problem(
                "nas_integrity",
                "a message from the phone was dropped: unprotected, repeated or with a wrong MAC",
            );
            return None;
        }
        self.receive_unverified(envelope)
    }

    /// A phone that we sent away may attach on the same connection, which for it is still secure.
    fn recall_key(&mut self, envelope: Envelope<'_>) {
        if let (Envelope::Sealed(sealed), Some(s1)) = (envelope, &mut self.phone.s1)
            && sealed.header == Header::Protected
            && sealed.payload.starts_with(&[0x07, 0x41])
            && let Some(key) = s1.last_key.take_if(|key| key.verify(sealed).is_some())
        {
            (self.phone.security, s1.secure) = (Some(*key), true);
        }
    }

    /// Tries the commanded key, then the current one. A message under the commanded key makes it current.
    fn verify(&mut self, envelope: Envelope<'_>) -> Option<Verified> {
        let open = |security: &mut crate::security::Security<_>| match envelope {
            Envelope::Plain(_) => None,
            Envelope::ServiceRequest(request) => security
                .open_service_request(request)
                .map(|count| Verified { count, plain: request.to_vec(), ciphered: true }),
            Envelope::Sealed(sealed) => security.open(sealed).map(|(count, plain)| {
                // srsue says that its Detach Request is ciphered, and does not cipher it.
                let bare = sealed.header == Header::Ciphered
                    && sealed.payload.starts_with(&[0x07, 0x45])
                    && sealed.payload.get(3..5) == Some(&[11, 0xf6]);
                Verified {
                    count,
                    plain: if bare { sealed.payload.to_vec() } else { plain },
                    ciphered: sealed.header.is_ciphered(),
                }
            }),
        };
        if let Some(verified) = self.phone.next_security.as_deref_mut().and_then(open) {
            self.phone.security = self.phone.next_security.take().map(|next| *next);
            if let Some(s1) = &mut self.phone.s1 {
                s1.kenb_count = verified.count;
            }
            return Some(verified);
        }
        self.phone.security.as_mut().and_then(open)
    }

    fn receive_verified(&mut self, wire: &[u8], verified: Verified) -> Option<NewAttach> {
        self.gw.out.received_nas(wire, &verified.plain);
        self.phone.s1.as_mut()?.secure = true;
        let message = self.read(&verified.plain)?;
        // Only what can open a connection may come without ciphering (TS 24.301 4.4.5).
        let opens = matches!(
            message,
            FromPhone::Attach(_) | FromPhone::Update(_) | FromPhone::Detach(_) | FromPhone::Service(_)
        );
        if !verified.ciphered && !opens && !matches!(message, FromPhone::SecurityModeReject(_)) {
            self.problem(
                "nas_integrity",
                format!("{} from the phone was dropped: it was not ciphered", names::nas(&verified.plain)),
            );
            return None;
        }
        match message {
            FromPhone::AttachComplete { bearer_accepted } => self.attach_complete(bearer_accepted),
            FromPhone::Update(request) => {
                self.note_identity(request.identity);
                self.update_request(request, verified.count);
            }
            FromPhone::Service(request) => self.service_request(request, verified.count),
            FromPhone::GutiTaken => self.guti_taken(),
            FromPhone::SecurityModeComplete { imeisv, replayed } => {
                self.security_mode_complete(imeisv, replayed, verified.count)
            }
            FromPhone::Sms(message) => self.refuse_sms(&message),
            FromPhone::Session(ebi, pti, message) => self.receive_esm(ebi, pti, message),
            FromPhone::Status(cause) => {
                self.problem("phone_status", format!("the phone sent EMM Status #{cause}"))
            }
            FromPhone::Unexpected => self.out_of_place(),
            other => return self.receive_common(other),
        }
        None
    }

    fn receive_unverified(&mut self, envelope: Envelope<'_>) -> Option<NewAttach> {
        let plain = envelope.unverified();
        let ciphered = matches!(envelope, Envelope::Sealed(sealed) if sealed.header.is_ciphered());
        if ciphered
            && !matches!(parse::read(plain, &self.gw.config), Ok(message) if !matches!(message, FromPhone::Session(..)))
        {
            self.problem(
                "nas_integrity",
                "a message from the phone was dropped: it is ciphered under a key that we lack",
            );
            return None;
        }
        self.gw.out.received_nas(plain, plain);
        // The phone has had our last word here, and its keys are gone. Only a new attach gets an answer.
        if self.live_s1().is_none() && !plain.starts_with(&[0x07, 0x41]) {
            return None;
        }
        match self.read(plain)? {
            FromPhone::Update(_) => self.unknown_phone_updates(),
            FromPhone::Service(_) => self.unknown_phone_asks_service(),
            other => return self.receive_common(other),
        }
        None
    }

    /// The messages that count without protection until the connection is secure (TS 24.301 4.4.4.3).
    fn receive_common(&mut self, message: FromPhone) -> Option<NewAttach> {
        match message {
            FromPhone::Attach(request) => return self.attach_request_again(request),
            FromPhone::Identity(imsi) => self.identity_response(imsi),
            FromPhone::Response(res) => self.authentication_response(res),
            FromPhone::ChallengeRefused { cause, auts } => self.authentication_failure(cause, auts),
            FromPhone::SecurityModeReject(cause) => self.security_mode_reject(cause),
            FromPhone::Detach(request) => self.detach_request(request),
            FromPhone::DetachAccept if self.answered(Question::Detach).is_some() => self.detached(None),
            FromPhone::DetachAccept => {}
            _ => self.problem(
                "nas_integrity",
                "a message from the phone was dropped: no key that we hold protects it",
            ),
        }
        None
    }

    fn read(&mut self, plain: &[u8]) -> Option<FromPhone> {
        if plain.first().is_some_and(|first| first & 0xcf == 0xc7) {
            return Some(FromPhone::Service(ServiceRequest::default()));
        }
        let unreadable = match parse::read(plain, &self.gw.config) {
            Ok(message) => return Some(message),
            Err(unreadable) => unreadable,
        };
        self.problem(
            "nas_malformed",
            format!("{} from the phone cannot be read: {}", names::nas(plain), unreadable.why),
        );
        let secure = self.phone.s1.as_ref()?.secure;
        match unreadable.answer {
            // TS 24.301 5.5.1.2.7 b, 5.5.3.2.7 b and 5.6.1.7 b: these three have a reject for it.
            Some(_)
                if !secure
                    && matches!(self.phone.emm, Emm::Gone)
                    && matches!(plain, [0x07, 0x41 | 0x48 | 0x4c, ..]) =>
            {
                let cause = causes::emm::INVALID_MANDATORY;
                self.tell(match plain[1] {
                    0x41 => crate::wire::eps::emm::attach_reject(cause.into()),
                    0x48 => crate::wire::eps::emm::update_reject(cause),
                    _ => crate::wire::eps::emm::service_reject(cause.into()),
                });
            }
            Some(answer) => self.tell(Ok(answer)),
            None => {}
        }
        None
    }

    fn note_identity(&mut self, identity: Identity) {
        if matches!(identity, Identity::Ours(tmsi) if Some(tmsi) == self.phone.next_tmsi) {
            self.tmsi_taken();
        }
    }
}
